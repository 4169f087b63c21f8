"""Every kind of fault, as a script that begins it, waits, and ends it."""

import itertools
import math
from collections.abc import Callable

from rtsleep.config import TRIGGER
from rtsleep.live.alarms import Topic
from rtsleep.live.receivers.ward import Ward
from rtsleep.live.transport.markers import STATUS_STREAM, STIMULUS_STREAM
from rtsleep.records.journal_file import JOURNAL
from rtsleep.records.marks import ACCEPT, EYES_CLOSED, EYES_OPEN, HOLD, RELEASE, UNATTENDED, Mark
from rtsleep.records.session import Session

from . import oracle
from .amplifier import ELSEWHERE
from .bed import Bed
from .clock import Script
from .network import TCP_PATIENCE, Computer, Outlet
from .people import Person, Stimulus
from .stimulators import BLOCK, DIES, STOPS_EARLY, STORY, Plan

Fault = Callable[[Bed], Script]
FAULTS: dict[str, Fault] = {}
#: What each fault touches. Two that touch the same thing never overlap.
TOUCHES: dict[str, frozenset[str]] = {}
#: Things that may not overlap either, since docs/gate.md says that they cannot be told apart or
#: are not promised. After a start, nothing is known of earlier lag or twins.
NOT_PROMISED = [{"lag", "stamps"}, {"lag", "start"}, {"lag", "power"}, {"twin", "start"}]
#: Where a pair of these meet, the scorer may rightly be unsure and ask the operator about lag.
CONFUSING = {"stamps", "rate", "power", "link", "start", "lag", "loss", "frozen"}
_RESTART = ("process", "start", "scorers", "line")
#: A fault that stages a whole scene comes alone.
_SCENE = ("scene",)


def fault(*touches: str) -> Callable[[Fault], Fault]:
    def register(script: Fault) -> Fault:
        name = script.__name__.replace("_", " ")
        FAULTS[name], TOUCHES[name] = script, frozenset(touches)
        return script

    return register


def may_overlap(names: list[str]) -> bool:
    pairs = [(TOUCHES[a], TOUCHES[b]) for a, b in itertools.combinations(names, 2)]
    unpromised = [*NOT_PROMISED, set(_SCENE)]
    return not any(a & b or any(both <= a | b for both in unpromised) for a, b in pairs)


# The stream.


@fault("lag")
def stall_and_backlog(bed: Bed) -> Script:
    sender = bed.sender
    sender.delay = math.inf
    yield bed.between(2.5, 40)
    sender.delay = 0.0


@fault("lag")
def growing_lag(bed: Bed) -> Script:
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
def lost_samples(bed: Bed) -> Script:
    sender = bed.sender
    sender.loses = True
    yield bed.between(1.3, 90)
    sender.loses = False


@fault("loss")
def a_link_that_keeps_losing(bed: Bed) -> Script:
    sender = bed.sender
    for _ in range(bed.chance.randrange(3, 25)):
        sender.loses = True
        yield 1.3
        sender.loses = False
        yield bed.between(2, 8)


@fault("stamps")
def clock_set_back(bed: Bed) -> Script:
    bed.sender.step -= bed.between(3, 3 * 86_400)
    yield 5


@fault("stamps")
def clock_set_forward(bed: Bed) -> Script:
    bed.sender.step += bed.between(400, 3 * 86_400)
    yield 5


@fault("rate", "lag")
def wrong_rate(bed: Bed) -> Script:
    sender = bed.sender
    sender.speed = bed.chance.choice([0.5, 0.88, 1.12, 2, 4])
    bed.may_ask_about_lag = True  # stamps that count samples cannot tell a low rate from lag
    yield bed.between(70, 150)
    sender.speed = 1.0


def _showing(bed: Bed, state: str, seconds: float) -> Script:
    person = bed.patient
    person.state = state
    yield seconds
    person.state = "awake"


@fault("signal")
def flat_signal(bed: Bed) -> Script:
    yield from _showing(bed, "flat", bed.between(12, 60))


@fault("signal")
def not_numbers(bed: Bed) -> Script:
    yield from _showing(bed, "NaN", bed.between(4, 60))


@fault("signal")
def patient_sleeps(bed: Bed) -> Script:
    yield from _showing(bed, "asleep", bed.between(60, 200))


@fault("signal")
def patient_dozes(bed: Bed) -> Script:
    yield from _showing(bed, "lightly asleep", bed.between(90, 200))


@fault("signal")
def one_electrode_sees_sleep(bed: Bed) -> Script:
    yield from _showing(bed, "asleep on one electrode", bed.between(60, 200))


@fault("signal")
def a_high_pass_makes_sleep_look_like_wake(bed: Bed) -> Script:
    yield from _showing(bed, "high-passed", bed.between(90, 300))


@fault("signal")
def sleeper_moves(bed: Bed) -> Script:
    """A gate for wake only pauses, but to one for sleep this may be an arousal."""
    if not bed.config.gate.is_for_wake:
        yield from _showing(bed, "moving", 1.3)


@fault("model")
def model_fails(bed: Bed) -> Script:
    bed.model_trouble = bed.chance.choice(["NaN", "raised ValueError", "took too long"])
    yield bed.between(6, 100)
    bed.model_trouble = ""


@fault("connector", "start")
def connector_restarts(bed: Bed) -> Script:
    bed.sender.is_running = False
    yield bed.between(0.2, 60)
    bed.sender = bed.start_sender(bed.patient, bed.sender.sighting.source)


@fault("connector", "start")
def new_source_id(bed: Bed) -> Script:
    bed.sender.is_running = False
    yield bed.between(0.2, 20)
    bed.may_ask_about_patient = True
    bed.sender = bed.start_sender(bed.patient, f"serial-{bed.chance.random()}")


@fault("connector", "twin", "link", "lag", "loss", "frozen")
def a_twin_outlasts_ours(bed: Bed) -> Script:
    """Another person's headset has the same name and source ID, however briefly beside ours."""
    ours, beside = bed.sender, bed.chance.choice([1.5, 2, 5, 30])
    ours.loses = beside > oracle.TWIN_SCORER and bed.chance.random() < 0.5  # there, but silent
    twin = bed.start_sender(bed.someone(), ours.sighting.source)
    bed.may_suspect_a_twin = True
    yield beside
    if beside > oracle.TWIN_SCORER:
        bed.oracle.require(bed.has_alarm(Topic.TWIN_STREAM), "a twin raised no alarm")
    ours.is_running = False
    yield bed.between(10, 120)
    twin.is_running = False
    bed.sender = bed.start_sender(bed.patient, ours.sighting.source)


@fault(*_SCENE)
def amplifier_goes_to_the_next_patient(bed: Bed) -> Script:
    """Its program runs on in silence for over an hour, and then sends somebody else's EEG."""
    sender, bed.may_ask_about_patient = bed.sender, True
    sender.loses = True
    yield 5
    bed.world.doze = 5.0
    yield 3700
    sender.loses, sender.person, bed.world.doze = False, bed.someone(), 0.0
    yield 100
    sender.drop_backlog()
    sender.person = bed.patient


@fault("twin")
def a_twin_comes_and_goes(bed: Bed) -> Script:
    twin = bed.start_sender(bed.someone(), "another", ELSEWHERE)
    yield bed.between(2, 60)
    twin.is_running = False


def _cut_off(bed: Bed, computer: Computer, seconds: float) -> Script:
    computer.is_cut_off = True
    yield seconds
    computer.is_cut_off = False
    if seconds > TCP_PATIENCE:
        computer.given_up_at = bed.clock.now


@fault("link")
def amplifiers_network_down(bed: Bed) -> Script:
    yield from _cut_off(bed, bed.world, bed.between(2, 60))


@fault("receivers")
def receivers_network_down(bed: Bed) -> Script:
    yield from _cut_off(bed, bed.station, bed.between(2, 60))


@fault("receivers")
def receivers_connections_die(bed: Bed) -> Script:
    """A firewall forgets them. Searches still find the streams, and no error is raised."""
    bed.station.given_up_at = bed.clock.now
    yield 2


@fault("connector", "start")
def firewall_blocks_the_clock_port(bed: Bed) -> Script:
    bed.sender.is_running, bed.world.clock_port_is_blocked = False, True
    bed.sender = bed.start_sender(bed.patient, bed.sender.sighting.source)
    yield bed.between(15, 40)
    if bed.is_the_only_fault:
        bed.oracle.require("UDP port" in bed.status.gate.reason, "the silent port was not named")
    bed.world.clock_port_is_blocked = False


@fault("power", "frozen", "process", "hold", "scorers", "line", "receivers")
def computer_sleeps(bed: Bed) -> Script:
    seconds = bed.chance.choice([5, 60, 600, 7200])
    bed.may_ask_about_patient |= seconds > 3000
    bed.oracle.lose_announcements()
    bed.world.fall_asleep()
    yield seconds
    bed.world.wake_up()
    if seconds > TCP_PATIENCE:
        bed.world.given_up_at = bed.station.given_up_at = bed.clock.now


@fault("frozen", "process", "hold", "scorers", "line")
def scorer_frozen(bed: Bed) -> Script:
    bed.world.frozen_until = bed.clock.now + (seconds := bed.between(2.5, 90))
    yield seconds


def _restart(bed: Bed, *, kill: bool) -> Script:
    yield from bed.stop_scorer(kill=kill)
    bed.is_kept_down = False
    yield 10


@fault(*_RESTART)
def scorer_killed(bed: Bed) -> Script:
    """If it can, just as a score has been published."""
    count, deadline = len(bed.oracle.published), bed.clock.now + 35
    while len(bed.oracle.published) == count and bed.clock.now < deadline:
        yield 0.015 if bed.status.due < 1.1 or bed.status.due > 29 else 0.1
    yield from _restart(bed, kill=True)


@fault(*_RESTART)
def scorer_given_new_settings(bed: Bed) -> Script:
    yield from _restart(bed, kill=False)


def _at_some_write(bed: Bed, act: Callable[[], None]) -> Script:
    """Act just before or just after one of the coming writes, mostly the journal's."""
    disk, left = bed.chance.choice(["journal", "journal", "rows", "eeg"]), bed.chance.randint(1, 12)

    def count(writing: str) -> None:
        nonlocal left
        left -= writing == disk
        if not left:
            bed.world.at_a_write = lambda _: None
            act()

    bed.world.at_a_write = count
    yield from bed.wait_for(lambda: not left, 40)
    if left:
        bed.world.at_a_write = lambda _: None
        act()


@fault(*_RESTART, "writes")
def killed_at_a_write(bed: Bed) -> Script:
    yield from _at_some_write(bed, lambda: next(bed.stop_scorer(kill=True), None))
    yield from _restart(bed, kill=True)


@fault("process")
def computers_clock_is_set(bed: Bed) -> Script:
    if not (bed.config.stimulation.hours or bed.config.stimulation.day_starts):
        bed.world.clock_error += bed.chance.choice([-1, 1]) * bed.between(60, 2 * 86_400)
    yield 8


@fault("hold")
def hold(bed: Bed) -> Script:
    bed.order(Mark(HOLD))
    bed.oracle.forbid("during a hold", oracle.HOLD)
    yield bed.between(1, 150)
    bed.oracle.allow("during a hold")
    yield from _release(bed)


def _release(bed: Bed) -> Script:
    """A release that was not saved is forgotten by a restart, so the operator looks again."""
    while True:
        bed.order(Mark(RELEASE))
        yield 2
        if bed.is_running and not (bed.status.is_held or bed.world.disk_is_full):
            return


@fault("scorers")
def second_scorer(bed: Bed) -> Script:
    bed.world.outlets.append(other := Outlet(bed.clock, "rtsleep-gate", lambda *_: True))
    bed.oracle.forbid("beside a second scorer", oracle.TWIN_SCORER)
    yield bed.between(15, 60)
    bed.oracle.allow("beside a second scorer")
    other.close()


def _failing_line(bed: Bed, what: str) -> Script:
    setattr(bed.world.port, what, False)
    bed.oracle.forbid("with a failed line", oracle.FAILED_LINE)
    yield bed.between(2, 30)
    bed.oracle.allow("with a failed line")
    setattr(bed.world.port, what, True)


@fault("line")
def box_stops_reading(bed: Bed) -> Script:
    yield from _failing_line(bed, "is_reading")


@fault("line")
def box_unplugged(bed: Bed) -> Script:
    yield from _failing_line(bed, "is_plugged_in")


def _fill_disk(bed: Bed, *, spare_room: bool) -> None:
    bed.world.disk_is_full, bed.world.journal_has_spare_room = True, spare_room
    if bed.config.stimulation.seconds_remembered:
        bed.oracle.forbid("while no dose can be saved", oracle.FAILED_JOURNAL)


def _make_room(bed: Bed) -> None:
    bed.world.disk_is_full = False
    bed.oracle.allow("while no dose can be saved")


@fault("disk", "writes")
def disk_full(bed: Bed) -> Script:
    yield from _at_some_write(bed, lambda: _fill_disk(bed, spare_room=True))
    yield bed.between(8, 100)
    if bed.is_the_only_fault:
        bed.oracle.require(bed.has_alarm(Topic.DISK), "a full disk raised no alarm")
    _make_room(bed)


@fault("disk", "writes", "process")
def disk_refuses_every_write(bed: Bed) -> Script:
    """What is only announced in its first seconds waits in memory, so no kill comes with it."""
    yield from _at_some_write(bed, lambda: _fill_disk(bed, spare_room=False))
    yield bed.between(8, 100)
    _make_room(bed)
    yield 2


@fault("disk")
def folder_renamed(bed: Bed) -> Script:
    if bed.folder.exists():
        bed.folder.rename(bed.folder.with_name(f"renamed-{bed.clock.now}"))
    yield 5


@fault("receivers")
def ward_opened(bed: Bed) -> Script:
    """It must show the truth within three seconds, and nothing false before."""
    ward, shown, stayed_open = Ward(bed.station), [], True
    for _ in range(15):
        shown += ward.states()
        stayed_open &= bed.oracle.is_open
        yield 0.2
    ward.close()
    if bed.is_the_only_fault and stayed_open and bed.oracle.is_open:
        is_right = {(each.is_open, each.stage in each.stages) for each in shown} == {(True, True)}
        bed.oracle.require(is_right, "a new ward did not show the bed as it is")


@fault("receivers")
def status_stream_is_not_found(bed: Bed) -> Script:
    """No answer reaches the scripts, though the scorer still reads their streams."""
    bed.station.never_finds, bed.station.given_up_at = STATUS_STREAM, bed.clock.now
    yield bed.between(30, 120)
    bed.station.never_finds = ""
    yield 5


# The eyes. Where they are not watched, these change nothing.


@fault("eyes")
def eyes_close_though_the_eeg_looks_awake(bed: Bed) -> Script:
    person = bed.patient
    person.has_eyes_shut = True
    yield bed.between(10, 200)
    person.has_eyes_shut = False


@fault("eyes")
def eye_electrode_comes_off(bed: Bed) -> Script:
    person = bed.patient
    person.has_lost_eye_electrode = True
    yield bed.between(10, 100)
    person.has_lost_eye_electrode = False


def _replace_tracker(bed: Bed, person: Person) -> None:
    if bed.tracker is not None:
        bed.tracker.is_running = False
    bed.tracker = bed.start_tracker(person)


@fault("eyes", "lag")
def tracker_lags_while_the_eyes_close(bed: Bed) -> Script:
    if (tracker := bed.tracker) is not None:
        tracker.delay = bed.between(5, 40)
        yield from eyes_close_though_the_eeg_looks_awake(bed)
        tracker.delay = 0.0


@fault("eyes", "twin", "link", "lag", "frozen", "connector")
def another_persons_tracker_outlasts_ours(bed: Bed) -> Script:
    if (ours := bed.tracker) is not None:
        bed.tracker, bed.may_suspect_a_twin = bed.start_tracker(bed.someone()), True
        yield bed.chance.choice([2, 5, 30])
        ours.is_running = False
        yield bed.between(10, 120)
        _replace_tracker(bed, bed.patient)


@fault("marks")
def nurse_marks_the_eyes_open(bed: Bed) -> Script:
    """Rightly or not, as the patient may be asleep. The mark may then be taken back."""
    if bed.is_the_only_fault and not bed.config.gate.is_for_wake:
        bed.order(Mark(EYES_OPEN))
        bed.oracle.forbid("just after open eyes were marked", oracle.ROUND_TRIP)
        yield 55
        bed.oracle.allow("just after open eyes were marked")
    if minutes := bed.config.stimulation.attended_minutes:
        yield bed.between(1, 60)
        yield from bed.wait_for(lambda: bed.world.is_listening, 7300)
        bed.order(Mark(EYES_OPEN))
        bed.oracle.attended_until = bed.clock.now + 60 * minutes + oracle.ROUND_TRIP
        yield bed.between(5, 90)
        if bed.is_the_only_fault and bed.chance.random() < 0.3:
            bed.order(Mark(UNATTENDED))
            yield oracle.ROUND_TRIP
            bed.oracle.attended_until = -math.inf


# Scenes in which a stimulus is at stake. Without a script, each is a plainer fault.


def _quiet(bed: Bed) -> Script:
    """Pause the scripts, and wait until none runs and the gate is open."""
    for script in bed.scripts:
        script.is_paused = True
    yield 17  # a script may be meeting the scorer
    yield from bed.wait_for(lambda: not bed.oracle.running, 220)
    yield from bed.wait_for(lambda: bed.oracle.is_open, 100 * bed.has_scripts)


def _begin(bed: Bed, plan: Plan) -> Script:
    if bed.scripts:
        bed.scripts[-1].plan = plan
        yield from bed.wait_for(lambda: bed.oracle.running, 20)
        bed.scripts[-1].plan = None


def _resume(bed: Bed) -> None:
    for script in bed.scripts:
        script.is_paused = False


@fault(*_SCENE)
def restart_inside_a_block(bed: Bed) -> Script:
    """The stimulator runs on, and under its artefact the patient falls asleep."""
    yield from _quiet(bed)
    yield from _begin(bed, Plan(BLOCK, DIES))
    yield bed.between(1, 40)
    _resume(bed)
    yield from _restart(bed, kill=bed.chance.random() < 0.5)
    yield from _showing(bed, "lightly asleep", 260)


@fault(*_SCENE)
def patient_drops_off_as_a_block_begins(bed: Bed) -> Script:
    """Between the last window and the block, so that only the epoch's score can show it.

    A few seconds of sleep seldom sway the model, so it is made to see them.
    """
    yield from _quiet(bed)
    yield from _begin(bed, Plan(STORY._replace(seconds=0.0)))  # to meet the scorer
    yield from bed.wait_for(lambda: bed.oracle.is_open and 13 < bed.status.due < 14.5, 100)
    bed.clock.play(_showing(bed, "asleep", 90))
    yield 4.5
    yield from _begin(bed, Plan(BLOCK))
    bed.model_sees_sleep = bed.config.gate.is_for_wake
    yield 15
    bed.model_sees_sleep = False
    yield 75
    _resume(bed)


@fault(*_SCENE)
def block_is_stopped_early(bed: Bed) -> Script:
    """The session has the time delivered, and scoring does not wait for the time granted."""
    yield from _quiet(bed)
    yield from _begin(bed, Plan(BLOCK, STOPS_EARLY))
    blocks = [each for each in bed.oracle.running if each.seconds == BLOCK.seconds]
    yield 20
    count = len(bed.oracle.published)
    yield 90
    if blocks and bed.has_scripts:
        is_scored = any(score["stage"] != "?" for score in bed.oracle.published[count:])
        bed.oracle.require(is_scored, "scoring did not resume after a block that ended early")
        stored = Session(bed.folder).stimuli()[-1:] if bed.folder.exists() else []
        is_true = all(
            abs(each.delivered - (blocks[0].end - blocks[0].start)) < 1 for each in stored
        )
        bed.oracle.require(is_true, "the time delivered was not recorded")
    _resume(bed)


@fault(*_SCENE)
def rogue_script_clicks_and_says_that_it_ended(bed: Bed) -> Script:
    """Neither may free the bed for another stimulus while a story is told."""
    outlet = bed.station.marker_outlet(STIMULUS_STREAM)
    yield from _quiet(bed)
    yield from _begin(bed, Plan(STORY, DIES))
    yield 1
    if outlet.is_heard:
        now = bed.clock.now
        bed.oracle.stimulus_began(Stimulus(now, now, 0.0, False, "", announced=True, rogue=True))
        outlet.send('{"label": "click", "seconds": 0}')
        outlet.send('{"ended": true}')
    _resume(bed)
    yield 20
    outlet.close()


@fault(*_SCENE)
def held_on_a_full_disk_and_restarted(bed: Bed) -> Script:
    yield from _quiet(bed)
    _fill_disk(bed, spare_room=False)
    bed.order(Mark(HOLD))
    bed.oracle.forbid("during a hold", oracle.HOLD)
    _resume(bed)
    yield bed.between(0.01, 10)
    yield from _restart(bed, kill=bed.chance.random() < 0.5)
    _make_room(bed)
    yield 120
    bed.oracle.allow("during a hold")
    yield from _release(bed)


@fault(*_SCENE)
def patient_is_attended_through_sleep_and_a_fault(bed: Bed) -> Script:
    """The mark opens the gate on a sleeping EEG, but not on a failed one, and not for long."""
    if not (minutes := bed.config.stimulation.attended_minutes):
        return
    yield from _quiet(bed)
    bed.patient.state = "asleep"
    yield 100
    began = bed.clock.now
    for state in ("asleep", "flat"):
        bed.order(Mark(EYES_OPEN))
        bed.oracle.attended_until = bed.clock.now + 60 * minutes + oracle.ROUND_TRIP
        bed.patient.state = state
        yield 15
        bed.patient.state = "asleep"
        yield 60 * minutes + 15
    is_limited = bed.has_alarm(Topic.JOURNAL)
    bed.oracle.require(is_limited or bed.oracle.last_open_at > began, "a mark opened no gate")
    bed.patient.state = "awake"
    _resume(bed)


@fault(*_SCENE)
def marks_show_false_wake(bed: Bed) -> Script:
    """Five checks, a restart, and then somebody accepts the model. Once is enough for a bed."""
    if bed.outcome.faults["marks show false wake"] > 1 or bed.outcome.faults["folder renamed"]:
        return
    if bed.config.serial.mode == TRIGGER:  # its trains would hide the marked epochs
        return
    yield from _quiet(bed)
    yield 60
    for _ in range(5):
        bed.order(Mark(EYES_CLOSED if bed.config.gate.is_for_wake else EYES_OPEN))
        yield 121
    bed.oracle.forbid("with a model that the marks distrust", 0)
    _resume(bed)
    yield from _restart(bed, kill=True)
    yield 100
    bed.oracle.allow("with a model that the marks distrust")
    bed.order(Mark(ACCEPT, "a reason"))


@fault(*_SCENE)
def eyes_close_under_a_block(bed: Bed) -> Script:
    yield from _quiet(bed)
    yield from _begin(bed, Plan(BLOCK))
    yield 20
    yield from eyes_close_though_the_eeg_looks_awake(bed)
    _resume(bed)


@fault(*_SCENE)
def samples_are_lost_just_after_discharges(bed: Bed) -> Script:
    """What the detector has seen keeps the gate closed, gap or no gap."""
    yield from _quiet(bed)
    if bed.config.serial.mode == TRIGGER:  # its trains would hide them
        return
    yield from _showing(bed, "discharges", 90)
    bed.oracle.forbid("so soon after discharges", 0)
    bed.sender.loses = True
    yield 1.3
    bed.sender.loses = False
    yield oracle.AFTER_DISCHARGES
    bed.oracle.allow("so soon after discharges")
    _resume(bed)


@fault(*_SCENE)
def journal_is_damaged(bed: Bed) -> Script:
    yield from _quiet(bed)
    yield from bed.stop_scorer(kill=True)
    yield from bed.wait_for(lambda: not bed.oracle.running, 220)
    path = bed.job.owners()[0].folder / JOURNAL
    size = path.stat().st_size
    path.write_bytes(bed.chance.choice([bytes(size), b"", path.read_bytes()[:5000], b"a,b\n1,2\n"]))
    if bed.chance.random() < 0.2:
        path.unlink()
    bed.is_kept_down = False
    _resume(bed)
    yield 15
    bed.oracle.require(bed.has_alarm(Topic.DISK), "a damaged journal raised no alarm")
    yield 120


@fault(*_SCENE)
def next_patient_is_started(bed: Bed) -> Script:
    """The last patient's scripts go on waiting at this bed."""
    yield from bed.stop_scorer(kill=bed.chance.random() < 0.5)
    yield 2
    yield from bed.wait_for(lambda: not bed.oracle.running, 220)
    bed.sender.is_running = False
    bed.people.append(bed.someone(f"P{len(bed.people) + 1}"))
    bed.oracle.person = bed.people[-1]
    bed.sender = bed.start_sender(bed.patient, bed.sender.sighting.source)
    _replace_tracker(bed, bed.patient)
    bed.start_scripts()
    bed.is_kept_down = False
    yield 120


@fault(*_SCENE)
def recording_is_played_at_ten_times_speed(bed: Bed) -> Script:
    """By a program that does not say so. The scripts rest, since only the box is promised."""
    yield from _quiet(bed)
    for is_playback in (True, False):
        yield from bed.stop_scorer(kill=False)
        yield from bed.wait_for(lambda: not bed.oracle.running, 220)
        bed.sender.is_running = False
        bed.sender = bed.start_sender(bed.patient, bed.sender.sighting.source)
        bed.sender.speed, bed.oracle.is_playback = 10 if is_playback else 1, is_playback
        bed.is_kept_down = False
        yield 30
    _resume(bed)
