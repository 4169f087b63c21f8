"""Every kind of fault, as a script that begins it, waits, and ends it."""

import math
from typing import TYPE_CHECKING

from rtsleep.live.receivers.ward import Ward
from rtsleep.live.trouble.alarms import Topic
from rtsleep.records.marks import HOLD, RELEASE, Mark

from . import oracle
from .amplifier import ELSEWHERE, Person
from .catalogue import FAULTS, fault
from .clock import Script
from .network import TCP_PATIENCE, Computer, Outlet

if TYPE_CHECKING:
    from .bed import Bed

__all__ = ["FAULTS"]  # whole once this file has run


@fault("lag")
def stall_and_backlog(bed: "Bed") -> Script:
    sender = bed.sender
    sender.delay = math.inf
    yield bed.between(2.5, 40)
    sender.delay = 0.0


@fault("lag")
def growing_lag(bed: "Bed") -> Script:
    """It lasts long enough for wake to be confirmed on late data, and then ends either way."""
    sender, most, pace = bed.sender, bed.between(4, 20), bed.between(0.05, 0.5)
    while sender.delay < most:
        sender.delay += pace
        yield 1
    yield bed.between(20, 120)
    if bed.chance.random() < 0.5:
        sender.drop_backlog()
    sender.delay = 0.0


@fault("loss")
def lost_samples(bed: "Bed") -> Script:
    sender = bed.sender
    sender.loses = True
    yield bed.between(1.3, 90)
    sender.loses = False


@fault("loss")
def a_link_that_keeps_losing(bed: "Bed") -> Script:
    sender = bed.sender
    for _ in range(bed.chance.randrange(3, 25)):
        sender.loses = True
        yield 1.3
        sender.loses = False
        yield bed.between(2, 8)


@fault("stamps")
def clock_set_back(bed: "Bed") -> Script:
    bed.sender.step -= bed.between(3, 3 * 86_400)
    yield 5


@fault("stamps")
def clock_set_forward(bed: "Bed") -> Script:
    bed.sender.step += bed.between(400, 3 * 86_400)
    yield 5


@fault("rate", "lag")
def wrong_rate(bed: "Bed") -> Script:
    sender = bed.sender
    sender.speed = bed.chance.choice([0.5, 0.88, 1.12, 2, 4])
    bed.may_ask_about_lag = True  # stamps that count samples cannot tell a low rate from lag
    yield bed.between(70, 150)
    sender.speed = 1.0


def _showing(bed: "Bed", state: str, seconds: float) -> Script:
    bed.patient.state = state
    yield seconds
    bed.patient.state = "awake"


@fault("signal")
def flat_signal(bed: "Bed") -> Script:
    yield from _showing(bed, "flat", bed.between(12, 60))


@fault("signal")
def not_numbers(bed: "Bed") -> Script:
    yield from _showing(bed, "NaN", bed.between(4, 60))


@fault("signal")
def patient_sleeps(bed: "Bed") -> Script:
    yield from _showing(bed, "asleep", bed.between(60, 200))


@fault("connector", "start")
def connector_restarts(bed: "Bed") -> Script:
    bed.sender.is_running = False
    yield bed.between(0.2, 60)
    bed.sender = bed.start_sender(bed.patient, bed.sender.sighting.source)


@fault("connector", "start")
def new_source_id(bed: "Bed") -> Script:
    bed.sender.is_running = False
    yield bed.between(0.2, 20)
    bed.may_ask_about_patient = True
    bed.sender = bed.start_sender(bed.patient, f"serial-{bed.chance.random()}")


@fault("connector", "twin", "link", "lag", "loss", "frozen")
def a_twin_outlasts_ours(bed: "Bed") -> Script:
    """Another person's headset has the same name and source ID, however briefly beside ours."""
    ours, beside = bed.sender, bed.chance.choice([1.5, 2, 5, 30])
    ours.loses = beside > oracle.TWIN_SCORER and bed.chance.random() < 0.5  # there, but silent
    twin = bed.start_sender(Person(is_patient=False), ours.sighting.source)
    bed.may_suspect_a_twin = True
    yield beside
    if beside > oracle.TWIN_SCORER:
        bed.oracle.require(bed.has_alarm(Topic.TWIN_STREAM), "a twin raised no alarm")
    ours.is_running = False
    yield bed.between(10, 120)
    twin.is_running = False
    bed.sender = bed.start_sender(bed.patient, ours.sighting.source)


@fault(
    *("connector", "twin", "link", "lag", "loss", "frozen", "signal", "stamps"),
    *("hold", "line", "disk", "receivers", "scorers"),  # since the loop dozes through the hour
)
def amplifier_goes_to_the_next_patient(bed: "Bed") -> Script:
    """Its program runs on in silence for over an hour, and then sends somebody else's EEG."""
    sender, bed.may_ask_about_patient = bed.sender, True
    sender.loses, bed.world.doze = True, 5.0
    yield 3700
    sender.loses, sender.person, bed.world.doze = False, Person(is_patient=False), 0.0
    yield 100
    sender.drop_backlog()
    sender.person = bed.patient


@fault("twin")
def a_twin_comes_and_goes(bed: "Bed") -> Script:
    twin = bed.start_sender(Person(is_patient=False), "another", ELSEWHERE)
    yield bed.between(2, 60)
    twin.is_running = False


def _cut_off(bed: "Bed", computer: Computer, seconds: float) -> Script:
    computer.is_cut_off = True
    yield seconds
    computer.is_cut_off = False
    if seconds > TCP_PATIENCE:
        computer.given_up_at = bed.clock.now


@fault("link")
def amplifiers_network_down(bed: "Bed") -> Script:
    yield from _cut_off(bed, bed.world, bed.between(2, 60))


@fault("receivers")
def receivers_network_down(bed: "Bed") -> Script:
    yield from _cut_off(bed, bed.station, bed.between(2, 60))


@fault("receivers")
def receivers_connections_die(bed: "Bed") -> Script:
    """A firewall forgets them. Searches still find the streams, and no error is raised."""
    bed.station.given_up_at = bed.clock.now
    yield 2


@fault("connector", "start")
def firewall_blocks_the_clock_port(bed: "Bed") -> Script:
    bed.sender.is_running, bed.world.clock_port_is_blocked = False, True
    bed.sender = bed.start_sender(bed.patient, bed.sender.sighting.source)
    yield bed.between(15, 40)
    if bed.is_the_only_fault:
        bed.oracle.require("UDP port" in bed.status.gate.reason, "the silent port was not named")
    bed.world.clock_port_is_blocked = False


@fault("power", "frozen", "process", "hold", "scorers", "line", "receivers")
def computer_sleeps(bed: "Bed") -> Script:
    seconds = bed.chance.choice([5, 60, 600, 7200])
    bed.may_ask_about_patient |= seconds > 3000
    bed.world.fall_asleep()
    yield seconds
    bed.world.wake_up()
    if seconds > TCP_PATIENCE:
        bed.world.given_up_at = bed.station.given_up_at = bed.clock.now


@fault("frozen", "process", "hold", "scorers", "line")
def scorer_frozen(bed: "Bed") -> Script:
    bed.world.frozen_until = bed.clock.now + (seconds := bed.between(2.5, 90))
    yield seconds


@fault("process", "start", "scorers", "line")
def scorer_killed(bed: "Bed") -> Script:
    """If it can, just as a score has been published."""
    count, deadline = len(bed.oracle.published), bed.clock.now + 35
    while len(bed.oracle.published) == count and bed.clock.now < deadline:
        yield 0.015 if bed.status.due < 1.1 or bed.status.due > 29 else 0.1
    bed.world.kill()
    bed.may_ask_about_lag = True  # counted stamps may have fallen behind before it started
    yield 10


@fault("hold")
def hold(bed: "Bed") -> Script:
    bed.marks.put(Mark(HOLD))
    bed.oracle.forbid("during a hold", oracle.HOLD)
    yield bed.between(1, 150)
    bed.oracle.allow("during a hold")
    bed.marks.put(Mark(RELEASE))


@fault("scorers")
def second_scorer(bed: "Bed") -> Script:
    bed.world.outlets.append(other := Outlet(bed.clock, "rtsleep-gate", lambda *_: True))
    bed.oracle.forbid("beside a second scorer", oracle.TWIN_SCORER)
    yield bed.between(15, 60)
    bed.oracle.allow("beside a second scorer")
    other.close()


def _failing_line(bed: "Bed", what: str) -> Script:
    setattr(bed.world.port, what, False)
    bed.oracle.forbid("with a failed line", oracle.FAILED_LINE)
    yield bed.between(2, 30)
    bed.oracle.allow("with a failed line")
    setattr(bed.world.port, what, True)


@fault("line")
def box_stops_reading(bed: "Bed") -> Script:
    yield from _failing_line(bed, "is_reading")


@fault("line")
def box_unplugged(bed: "Bed") -> Script:
    yield from _failing_line(bed, "is_plugged_in")


@fault("disk")
def disk_full(bed: "Bed") -> Script:
    bed.world.disk_is_full = True
    yield bed.between(8, 100)
    if bed.is_the_only_fault:
        bed.oracle.require(bed.has_alarm(Topic.DISK), "a full disk raised no alarm")
    bed.world.disk_is_full = False


@fault("disk")
def folder_renamed(bed: "Bed") -> Script:
    if bed.folder.exists():
        bed.folder.rename(bed.folder.with_name(f"renamed-{bed.clock.now}"))
    yield 5


@fault("receivers")
def ward_opened(bed: "Bed") -> Script:
    """It must show the truth within three seconds, and nothing false before."""
    ward, shown = Ward(bed.station), []
    for _ in range(15):
        shown += ward.states()
        yield 0.2
    ward.close()
    if bed.is_the_only_fault and bed.oracle.is_open:
        is_right = {(state.is_open, state.stage) for state in shown} == {(True, "W")}
        bed.oracle.require(is_right, "a new ward did not show the bed as it is")
