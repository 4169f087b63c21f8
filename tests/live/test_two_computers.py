"""Real processes on two hosts, with two clocks, a firewall and a cable that can be pulled."""

import os
import subprocess
import time

import pytest

from tests.commands import command_line
from tools.simulation.hosts import two_hosts, why_not, write_lsl_config
from tools.simulation.puppet import Puppet
from tools.simulation.rig import wait_for

pytestmark = pytest.mark.skipif(bool(why_not()), reason=why_not())


class Site:
    """An amplifier and receivers on the cart, and commands at the bedside."""

    def __init__(self, hosts, folder, tidy):
        (self.bedside, self.cart), self._tidy = hosts, tidy
        self.config = write_lsl_config(folder / "lsl_api.cfg", hosts)
        self.there = tidy(Puppet(self.cart.command(), self.config))
        self.there.do("amplifier = Amplifier('eeg')")

    def start(self, *arguments, **environment):
        return self._tidy(
            subprocess.Popen(
                self.bedside.command(*command_line(*arguments)),
                env={**os.environ, "LSLAPICFG": str(self.config), **environment},
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
            )
        )

    def says(self, words):
        try:
            wait_for(lambda: words in self.there.ask("client.reason"))
        except TimeoutError:
            pytest.fail(f"the gate says: {self.there.ask('client.reason')}")


@pytest.fixture
def site(tmp_path, tidy):
    with two_hosts() as hosts:
        site = Site(hosts, tmp_path, tidy)
        (tmp_path / "config.toml").write_text("[gate]\nstall_seconds = 30\n")
        site.run = ("run", "--stream", "eeg", "--headless", "--config", tmp_path / "config.toml")
        yield site


def test_on_another_clock_old_data_is_late_and_receivers_outlast_an_outage(site):
    site.start(*site.run)
    site.there.do(
        "from rtsleep.live.receivers.ward import Ward\n"
        "client, ward = GateClient(), Ward()\n"
        "amplifier.await_listener()\n"
        "amplifier.next_stamp = local_clock() - 10\n"
        "amplifier.send(AWAKE[:384], pace=1)"
    )
    site.says("lags behind")  # which the stamps show only once the two clocks are reconciled
    site.there.do("amplifier.send(AWAKE[: 150 * 128])")
    site.says("awake")  # likewise: by the cart's clock, every marker is a day old
    wait_for(lambda: site.there.ask("[state.stage for state in ward.states()]") == ["W"])

    site.cart.drop()
    time.sleep(12)
    assert site.there.ask("[client.is_open, ward.states()[0].alive]") == [False, False]
    site.cart.drop_nothing()
    wait_for(lambda: site.there.ask("client.reason != 'no heartbeat' and ward.states()[0].alive"))


def test_a_clock_port_behind_a_firewall_is_named(site):
    # Searches are answered on the same port, so only packets that say LSL:timedata are lost.
    site.cart.drop("udp dport 16572-16604 @th,64,96 0x4c534c3a74696d6564617461")
    site.there.do("client = GateClient()")
    scorer, doctor = site.start(*site.run), site.start("doctor", "--stream", "eeg")
    assert "UDP port 16572" in doctor.communicate(timeout=100)[0]
    assert any("UDP port 16572" in line for line in iter(scorer.stdout.readline, ""))
    site.cart.drop_nothing()
    wait_for(lambda: site.there.ask("amplifier.outlet.have_consumers()"))


def test_known_peers_find_a_stream_where_discovery_is_blocked(site, tmp_path):
    site.cart.drop("udp dport 16571")
    (peers := tmp_path / "peers.toml").write_text(f'known_peers = ["{site.cart.address}"]')
    no_lsl_config = {"LSLAPICFG": "", "HOME": str(tmp_path)}  # its one link leads to the cart
    assert "No streams" in site.start("streams", **no_lsl_config).communicate(timeout=60)[0]
    with_peers = site.start("streams", "--config", peers, **no_lsl_config)
    assert "128 Hz" in with_peers.communicate(timeout=60)[0]
