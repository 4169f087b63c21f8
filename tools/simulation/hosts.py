"""Two computers on this one: network namespaces with a cable between them. It needs Linux's root.

Neither has any other link, so nothing that they send can leave this machine.
"""

import os
import shutil
import subprocess
import sys
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

#: The cart's LSL clock is this many seconds ahead of the bedside's.
CLOCK_OFFSET = 100_000


class Host(NamedTuple):
    name: str
    address: str
    clock_offset: int

    def command(self, *words: object) -> list[str]:
        """A command line that runs on this host, with its clock."""
        clock = ["unshare", "--time", f"--monotonic={self.clock_offset}"] * bool(self.clock_offset)
        return ["ip", "netns", "exec", self.name, *clock, *map(str, words)]

    def run(self, *words: object) -> None:
        subprocess.run(self.command(*words), check=True, capture_output=True)

    def drop(self, match: str = "") -> None:
        """Drop what comes in over the cable, or only the part that nftables' `match` picks."""
        self.run("nft", f'add rule inet wall incoming iifname "cable" {match} drop')

    def drop_nothing(self) -> None:
        self.run("nft", "flush chain inet wall incoming")


def why_not() -> str:
    """Why hosts cannot be made here, or nothing."""
    if sys.platform != "linux" or os.geteuid():
        return "needs root on Linux"
    if missing := [tool for tool in ("ip", "nft", "unshare") if not shutil.which(tool)]:
        return f"needs {' and '.join(missing)}, from iproute2, nftables and util-linux"
    trial = subprocess.run(["unshare", "--net", "--time", "true"], capture_output=True)
    return "needs network and time namespaces" if trial.returncode else ""


@contextmanager
def two_hosts() -> Iterator[tuple[Host, Host]]:
    """The bedside and the amplifier's cart. Their TCP gives up as soon as Windows' does."""
    tag = f"rtsleep-{uuid.uuid4().hex[:8]}"
    bedside, cart = Host(f"{tag}-a", "10.77.0.1", 0), Host(f"{tag}-b", "10.77.0.2", CLOCK_OFFSET)
    with ExitStack() as stack:
        for host in (bedside, cart):
            subprocess.run(["ip", "netns", "add", host.name], check=True)
            stack.callback(subprocess.run, ["ip", "netns", "delete", host.name])
        bedside.run(*f"ip link add cable type veth peer name cable netns {cart.name}".split())
        for host in (bedside, cart):
            host.run("ip", "address", "add", f"{host.address}/24", "dev", "cable")
            for link in ("lo", "cable"):
                host.run("ip", "link", "set", link, "up")
            host.run("sh", "-c", "echo 4 > /proc/sys/net/ipv4/tcp_retries2")
            host.run("nft", "add table inet wall")
            host.run("nft", "add chain inet wall incoming { type filter hook input priority 0; }")
        yield bedside, cart


def write_lsl_config(path: Path, hosts: tuple[Host, ...]) -> Path:
    """liblsl's default ports, and these hosts as known peers in place of multicast."""
    peers = ", ".join(host.address for host in hosts)
    path.write_text(
        "[multicast]\nResolveScope = machine\nInterfaces = {127.0.0.1}\n[ports]\nIPv6 = disable\n"
        f"[lab]\nKnownPeers = {{{peers}}}\n[log]\nlevel = -3\n"
    )
    return path
