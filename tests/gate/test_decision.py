"""The decision, with a real witness, arbiter and journal file, on a clock that the test turns."""

import math
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from rtsleep import Gate
from rtsleep.config import Config
from rtsleep.gate.decision import Evidence, MarkEvidence, Now
from rtsleep.gate.eyes import Eyelids
from rtsleep.gate.grants import Request
from rtsleep.gate.reasons import Cause, Reason
from rtsleep.live.arbiter import Reply, StimulusArbiter, StimulusStart
from rtsleep.records import journal_file
from rtsleep.records.journal import Journal, trust_key
from rtsleep.signal.blanking import BlankingState
from rtsleep.signal.faults import Disturbance

BLOCK, STORY = Request("current", 1200, True), Request("story", 100)
PULSE, CLICK = Request("pulse", 0.01, True), Request("click", 0)
MORNING = datetime(2026, 1, 5, 9, tzinfo=UTC)


class Disk:
    """Writes when it is told to, unless it has an `alarm`."""

    def __init__(self):
        self.tasks, self.alarm = [], ""

    def has_room(self, size):
        return True

    def submit(self, task):
        self.tasks.append(task)

    def write(self):
        while self.tasks and not self.alarm:
            self.tasks.pop(0)()


class Bedside:
    """Plays the run loop's part: a train hides the EEG for as long as the journal says."""

    def __init__(self, folder, **values):
        self.config, self.now = Config().with_values(**values), 0.0
        self.owner = journal_file.Owner("patient P1", "P1", folder, folder / "doses")
        self.model, self.marks = "default", MarkEvidence(False, False)
        self.start()

    def start(self):
        self.gate, self.disk, self.equipment = Gate(**vars(self.config.gate)), Disk(), ()
        self.journal = Journal(
            self.owner,
            trust_key(self.model, self.config.gate),
            self.disk,
            lambda: self.now,
            self.clock,
        )
        self.arbiter = StimulusArbiter(self.config, self.journal, self.observe)
        self.gate.signal(self.now)
        self.turn()

    def clock(self):
        return MORNING + timedelta(seconds=self.now)

    def observe(self):
        return Evidence(
            self.gate.evidence, self.gate.eyes.evidence, self.marks, self.equipment
        ), Now(self.now, self.clock())

    @property
    def is_hidden(self):
        return any(dose.hides_the_eeg for dose in self.journal.state().doses.running)

    def turn(self):
        self.disk.write()
        self.journal.step()
        self.arbiter.step()
        if self.is_hidden or self.gate.evidence.is_hidden:
            self.gate.blanking(BlankingState.HIDDEN if self.is_hidden else BlankingState.CLEAR)
        if cause := self.arbiter.spoils_wake():
            self.gate.interrupt(cause)
        return self.arbiter.enforce()

    def flow(self, seconds):
        self.gate.signal(self.now + seconds, since=self.now)
        self.now += seconds
        return self.turn()

    def epoch(self, p_wake=0.99, quality="ok"):
        self.flow(30)
        stage = "?" if quality != "ok" else "W" if p_wake > 0.5 else "N2"
        self.gate.epoch(self.now, stage, p_wake, quality)
        return self.turn()

    def opened(self):
        self.epoch()
        assert self.epoch().may_start
        return self

    def ask(self, request, holder="A"):
        """Gives why not."""
        self.arbiter.ask("key", request, holder, self.now)
        self.turn()
        if self.arbiter.is_deciding:
            self.flow(1)
        return self.arbiter.answers[-1].why_not

    @property
    def cause(self):
        return self.turn().state.reason.cause


@pytest.fixture
def bedside(tmp_path):
    return lambda **values: Bedside(tmp_path, **values).opened()


def test_setting_the_clock_back_gives_a_calendar_day_no_second_allowance(bedside):
    bed = bedside(day_starts="09:01", max_stimuli_per_day=1)
    assert bed.ask(CLICK) == ""
    bed.epoch()
    bed.clock = lambda: MORNING + timedelta(seconds=bed.now - 5)
    assert "have been given" in bed.ask(CLICK)
    bed.start()
    bed.epoch()
    assert bed.epoch().state.reason.cause is Cause.DOSE


def test_a_block_runs_through_its_own_blanking_and_doses_to_its_end(bedside):
    bed = bedside(min_interval_seconds=60, max_stimuli_per_day=1)
    assert bed.ask(BLOCK) == ""
    assert {bed.epoch(quality="stimulus").state.reason for _ in range(39)} == {"stimulating"}
    assert bed.ask(CLICK, "B") != ""
    assert bed.epoch(quality="stimulus")[:2] == (False, False)


@pytest.mark.parametrize(
    ("trouble", "cause"),
    [
        (lambda bed: bed.epoch(0.2), Cause.ASLEEP),
        (lambda bed: bed.epoch(0.8), Cause.UNSURE),
        (lambda bed: bed.gate.interrupt("a gap"), Cause.CONFIRMING),
        (lambda bed: bed.journal.note("hold"), Cause.HOLD),
        (lambda bed: setattr(bed, "now", bed.now + 2), Cause.STALLED),
        (lambda bed: setattr(bed, "equipment", (Reason(Cause.LOST),)), Cause.LOST),
        (lambda bed: bed.arbiter.announce(STORY, "B", bed.now), Cause.UNDER_WAY),
    ],
)
@pytest.mark.parametrize("request_", [BLOCK, STORY])
def test_what_a_grant_does_not_cause_stops_it_for_good(bedside, request_, trouble, cause):
    bed = bedside()
    bed.ask(request_)
    trouble(bed)
    assert cause.value in bed.turn().state.reason
    bed.equipment = ()
    bed.journal.note("release")
    assert [bed.epoch()[:2] for _ in range(2)] == [(False, False)] * 2


@pytest.mark.parametrize("longest", [100, 400])
def test_the_open_time_runs_out_under_a_block_and_the_rest_outlasts_a_restart(bedside, longest):
    bed = bedside(max_open_seconds=longest, rest_seconds=3000)
    bed.ask(BLOCK)
    while bed.epoch(quality="stimulus").may_continue:
        assert bed.now < 60 + longest
    assert (bed.now >= 60 + longest, "resting" in bed.turn().state.reason) == (True, True)
    bed.start()
    assert not any(bed.epoch().may_start for _ in range(95))
    assert any(bed.epoch().may_start for _ in range(8))


def test_a_gap_stops_a_block_even_after_wake_has_been_unseen_for_long(bedside):
    bed = bedside()
    bed.ask(BLOCK)
    assert all(bed.epoch(quality="stimulus").may_continue for _ in range(10))
    bed.gate.interrupt("a gap")
    assert not bed.turn().may_continue


def test_a_click_neither_stops_a_grant_nor_frees_the_bed(bedside):
    bed = bedside()
    bed.ask(STORY)
    bed.flow(5)
    bed.arbiter.announce(CLICK, "plain", bed.now)
    bed.arbiter.end("plain", bed.now)
    assert (bed.flow(1).may_continue, bed.ask(CLICK, "B")) == (True, Cause.UNDER_WAY.value)
    assert "'click' was given against a closed gate" in bed.arbiter.offence(bed.now)
    assert bed.arbiter.offence(bed.now + 1000) == ""


def test_a_pulse_leaves_the_gate_open_but_no_request_overlaps_it(bedside):
    bed = bedside()
    assert (bed.ask(PULSE), bed.cause, bed.ask(PULSE, "B") != "") == ("", Cause.AWAKE, True)


def test_only_its_holder_ends_a_grant_even_after_a_restart(bedside):
    bed = bedside(max_minutes_per_day=20)
    bed.ask(BLOCK)
    bed.flow(16)
    bed.start()
    for holder, delivered in (("B", 1200), ("A", 16), ("A", 16)):
        bed.arbiter.end(holder, bed.now)
        assert bed.journal.state().doses.seconds_in_day == pytest.approx(delivered)
    bed.epoch()
    assert bed.opened().ask(Request("the rest", 1184)) == ""


def test_a_request_for_another_patient_is_refused_with_both_names(bedside):
    bed = bedside()
    assert bed.ask(CLICK._replace(patient="P2")) == "this script is for P2, but the bed has P1"
    assert "without a record" in bed.ask(CLICK._replace(patient=""))
    assert bed.ask(CLICK._replace(patient="p1")) == ""


@pytest.mark.parametrize(
    ("limits", "request_", "is_open", "is_granted"),
    [
        ({"max_stimuli_per_day": 3}, CLICK, False, False),
        ({"min_interval_seconds": 1}, CLICK, False, False),
        ({}, STORY, True, True),
        ({}, BLOCK, True, False),
    ],
)
def test_nothing_that_a_restart_must_know_of_starts_on_a_failing_disk(
    bedside, limits, request_, is_open, is_granted
):
    bed = bedside(**limits)
    bed.disk.alarm = "the disk is full"
    assert (bed.turn().may_start, bed.ask(request_) == "") == (is_open, is_granted)


@pytest.mark.parametrize(
    ("meanwhile", "why_not"),
    [
        (lambda bed: None, ""),
        (lambda bed: bed.journal.note("hold"), "operator hold"),
        (lambda bed: setattr(bed, "now", bed.now + 1), "the request took too long"),
        (lambda bed: bed.arbiter.end("A", bed.now), "the script gave up waiting"),
    ],
)
def test_a_request_is_judged_again_once_it_is_on_the_disk(bedside, meanwhile, why_not):
    bed = bedside(max_stimuli_per_day=1)
    bed.arbiter.ask("key", STORY, "A", bed.now)
    bed.arbiter.step()
    assert not bed.arbiter.answers
    meanwhile(bed)
    bed.turn()
    assert list(bed.arbiter.answers) == [Reply("key", why_not)]
    bed.turn()
    bed.start()
    assert bed.journal.state().doses.count_in_day == (not why_not)


def test_an_announcement_in_good_faith_is_no_offence_but_gets_no_grant(bedside):
    bed = bedside()
    bed.journal.note("hold")
    bed.flow(0.3)
    bed.arbiter.announce(STORY, "plain", bed.now)
    bed.journal.note("release")
    assert (bed.arbiter.offence(bed.now), bed.cause) == ("", Cause.UNDER_WAY)


def test_false_wake_closes_it_until_the_model_changes_or_is_accepted(bedside):
    bed = bedside()
    bed.marks = MarkEvidence(True, True)
    assert bed.cause is Cause.DISTRUSTED
    bed.marks = MarkEvidence(True, False)  # neither later marks nor a restart end it
    bed.turn()
    bed.start()
    assert [bed.epoch().state.reason.cause for _ in range(3)][-1] is Cause.DISTRUSTED
    bed.model = "calibrated"
    bed.start()
    bed.opened()
    bed.model, bed.marks = "default", MarkEvidence(True, True)
    bed.start()
    bed.journal.note("accept", "the lids are paralysed: see the notes")
    assert Cause.DISTRUSTED in [each.cause for each in bed.arbiter.decision().objections]
    bed.opened().start()
    bed.opened()


@pytest.mark.parametrize(
    ("marks", "cause"),
    [
        (None, Cause.STARTING),
        (MarkEvidence(False, False), Cause.UNCHECKED),
        (MarkEvidence(True, False), Cause.AWAKE),
    ],
)
def test_a_protocol_can_require_a_check(tmp_path, marks, cause):
    bed = Bedside(tmp_path, require_check=True)
    bed.marks = marks
    assert [bed.epoch().state.reason.cause for _ in range(2)][-1] is cause


def attended(folder, **limits):
    """The EEG says sleep, and somebody has just seen the eyes open."""
    bed = Bedside(folder, **{"attended_minutes": 3, **limits})
    for _ in range(2):
        bed.epoch(0.1)
    bed.journal.note("eyes open")
    return bed


def test_a_mark_stands_in_for_wake_once_it_is_saved_and_for_a_few_minutes(tmp_path):
    bed = attended(tmp_path)
    assert not bed.arbiter.decision().may_start
    assert bed.turn().state == (True, "attended: the eyes were marked open")
    assert (bed.ask(BLOCK), [dose.attended for dose in bed.journal.recent]) == ("", [True])
    going_on = [bed.epoch(quality="stimulus").may_continue for _ in range(7)]
    assert going_on == [True] * 5 + [False] * 2


def test_a_stimulus_that_the_eeg_allows_is_not_recorded_as_attended(tmp_path):
    bed = attended(tmp_path).opened()
    assert (bed.ask(CLICK), [dose.attended for dose in bed.journal.recent]) == ("", [False])


@pytest.mark.parametrize(
    "trouble",
    [
        lambda bed: bed.journal.note("eyes closed"),
        lambda bed: bed.journal.note("unattended"),
        lambda bed: bed.journal.note("hold"),
        lambda bed: bed.gate.quality("movement"),
        lambda bed: (bed.gate.quality("discharges"), bed.gate.quality("ok"), bed.epoch(0.1)),
        lambda bed: bed.gate.interrupt("signs of abnormal EEG"),
        lambda bed: (bed.epoch(quality="anaesthesia"), bed.epoch(0.1)),
        lambda bed: bed.gate.epoch(bed.now, "?", 0.1),
        lambda bed: bed.gate.blanking(BlankingState.RETURNING),
        lambda bed: bed.gate.eyes.watch(tracker=True),
        lambda bed: setattr(bed, "marks", MarkEvidence(True, True)),
        lambda bed: bed.ask(CLICK),
        lambda bed: bed.start(),
    ],
)
def test_every_other_objection_still_applies_to_an_attended_patient(tmp_path, trouble):
    bed = attended(tmp_path, max_stimuli_per_day=1)
    assert bed.turn().may_start
    trouble(bed)
    assert not bed.turn().may_start


def test_eeg_under_a_train_is_not_good_eeg_for_an_attended_patient(tmp_path):
    bed, may_start = Bedside(tmp_path, attended_minutes=3), []
    bed.journal.note("eyes open")
    for clean in (0.5, 1.0, 1.0):
        bed.flow(30)
        bed.gate.epoch(bed.now, "N2", 0.1, clean=clean)
        may_start.append(bed.turn().may_start)
    assert may_start == [False, False, True]


def test_a_mark_stands_in_for_nothing_unless_the_protocol_says_so(tmp_path):
    assert attended(tmp_path, attended_minutes=0).cause is Cause.ASLEEP


REQUESTS = st.sampled_from([CLICK, PULSE, Request("tone", 3), Request("train", 40, True), STORY])
HOLDERS = st.sampled_from("AB")


class AnyOrder(RuleBasedStateMachine):
    """Keeps its own plain account of what happened, and holds the decision to it."""

    @initialize(
        limits=st.sampled_from(
            [
                {},
                {"max_stimuli_per_day": 3},
                {"max_minutes_per_day": 2, "min_interval_seconds": 20},
                {"max_open_seconds": 70, "rest_seconds": 100},
                {"attended_minutes": 1},
                {"eyes": "Fp1", "attended_minutes": 1},
                {"eyes_stream": "camera"},
            ]
        )
    )
    def begin(self, limits):
        self._folder = tempfile.TemporaryDirectory()
        self._patch = mock.patch.object(journal_file, "_PRAGMAS", ["PRAGMA synchronous = OFF"])
        self._patch.start()
        self.bed = Bedside(Path(self._folder.name), **limits).opened()
        self.watch_the_eyes()
        self.marked_open_at, self.is_distrusted, self.is_accepted = -math.inf, False, False
        self.clean_epochs, self.is_held, self.fault, self.is_late = 2, False, "ok", False
        self.given, self.may_have_grant, self.heard_at = [], False, self.bed.now

    def teardown(self):
        if hasattr(self, "bed"):
            self._patch.stop()
            self._folder.cleanup()

    def watch_the_eyes(self):
        eyes = self.bed.config.input
        self.bed.gate.eyes.watch(electrodes=bool(eyes.eyes), tracker=bool(eyes.eyes_stream))
        self.blinked_at = self.lids_open_at = -math.inf
        self.eye_fault = "ok"

    @property
    def least_p_wake(self):
        """Eyes that are watched may agree, and then less will do."""
        return 0.5 if self.bed.config.input.eyes or self.bed.config.input.eyes_stream else 0.88

    def lose_wake(self, *, spoils_epoch):
        self.clean_epochs = min(self.clean_epochs, -spoils_epoch)
        self.may_have_grant &= self.is_attended and not spoils_epoch

    @property
    def is_attended(self):
        return (
            self.bed.now - self.marked_open_at < 60 * self.bed.config.stimulation.attended_minutes
        )

    def hear(self):
        if self.bed.now - self.heard_at > 1.6:
            self.lose_wake(spoils_epoch=True)
        self.is_late = False

    @rule()
    def all_is_well_for_a_while(self):
        self.quality("ok")
        self.equipment(None)
        self.sight(BlankingState.CLEAR)
        self.hold(False)
        for _ in range(3):
            self.epoch(0.99)
        self.blinks(3, "ok")
        self.eyelids(Eyelids.OPEN)

    @rule(count=st.integers(0, 4), fault=st.sampled_from(["ok", "ok", "flat"]))
    def blinks(self, count, fault):
        if self.bed.config.input.eyes:
            self.bed.gate.eyes.blinks(self.bed.now, count, fault)
            self.blinked_at, self.eye_fault = self.bed.now if count else self.blinked_at, fault

    @rule(eyelids=st.sampled_from(Eyelids))
    def eyelids(self, eyelids):
        if self.bed.config.input.eyes_stream:
            self.bed.gate.eyes.eyelids(self.bed.now, eyelids)
            self.lids_open_at = self.bed.now if eyelids is Eyelids.OPEN else self.lids_open_at

    @rule(mark=st.sampled_from(["eyes open", "eyes open", "eyes closed", "unattended"]))
    def mark(self, mark):
        self.bed.journal.note(mark)
        self.marked_open_at = self.bed.now if mark == "eyes open" else -math.inf

    @rule(step=st.sampled_from(["agree"] * 4 + ["false wake", "accept"]))
    def verdict(self, step):
        self.bed.marks = MarkEvidence(True, step == "false wake")
        self.is_distrusted |= step == "false wake"
        if step == "accept":
            self.bed.journal.note("accept", "a reason")
            self.is_accepted = True

    @rule(p_wake=st.sampled_from([0.99, 0.99, 0.9, 0.6, 0.1, math.nan]))
    def epoch(self, p_wake):
        self.hear()
        is_hidden = self.bed.is_hidden
        self.bed.epoch(p_wake, "stimulus" if is_hidden else "ok")
        self.heard_at = self.bed.now
        if not is_hidden and p_wake >= self.least_p_wake and self.fault != "flat":
            self.clean_epochs += 1
        elif not is_hidden:
            self.clean_epochs = 0
            self.may_have_grant &= self.is_attended
        else:  # if it was spoilt, the next one is not
            self.clean_epochs = max(self.clean_epochs, 0)

    @rule(seconds=st.floats(0, 10))
    def flow(self, seconds):
        self.hear()
        self.bed.flow(seconds)
        self.heard_at = self.bed.now

    @rule(seconds=st.floats(0, 4))
    def silence(self, seconds):
        self.bed.now += seconds

    @rule(seconds=st.floats(0, 4))
    def lag(self, seconds):
        self.hear()
        self.bed.gate.signal(self.bed.now, lag=seconds)
        self.heard_at, self.is_late = self.bed.now, seconds > 2
        if self.is_late:
            self.lose_wake(spoils_epoch=True)

    @rule(fault=st.sampled_from(["ok", "flat", "hiss", "movement"]))
    def quality(self, fault):
        self.bed.gate.quality(fault)
        self.fault = fault
        if fault == "flat":
            self.lose_wake(spoils_epoch=True)

    @rule(disturbance=st.sampled_from(Disturbance))
    def disturb(self, disturbance):
        self.bed.gate.disturb(disturbance)
        if disturbance is Disturbance.LASTING:
            self.lose_wake(spoils_epoch=True)

    @rule(p_wake=st.floats(0, 1), newest=st.sampled_from([1.0, 1.0, 0.3]))
    def glance(self, p_wake, newest):
        was_confirmed = self.bed.gate.wake_confirmed
        self.bed.gate.sliding_window(p_wake, newest)
        assert self.bed.gate.wake_confirmed <= was_confirmed
        if was_confirmed and (p_wake < self.least_p_wake or newest < 0.5):
            self.lose_wake(spoils_epoch=False)

    @rule(sight=st.sampled_from(BlankingState))
    def sight(self, sight):
        self.bed.gate.blanking(sight)
        assert sight is BlankingState.CLEAR or not self.bed.arbiter.decision().may_start

    @rule()
    def retract(self):
        was_open = self.bed.arbiter.decision().may_start
        self.bed.gate.retract()
        assert self.bed.arbiter.decision().may_start <= was_open

    @rule()
    def interrupt(self):
        self.bed.gate.interrupt("a gap")
        self.lose_wake(spoils_epoch=True)

    @rule(cause=st.sampled_from([None, Cause.LOST, Cause.TWIN_SCORER]))
    def equipment(self, cause):
        self.bed.equipment = (Reason(cause),) if cause else ()
        self.bed.gate.block(cause and Reason(cause))
        if cause:
            self.lose_wake(spoils_epoch=True)

    @rule(held=st.booleans())
    def hold(self, held):
        self.bed.journal.note("hold" if held else "release")
        self.is_held = held

    @rule(is_full=st.sampled_from([False, False, True]))
    def disk(self, is_full):
        self.bed.disk.alarm = "the disk is full" * is_full

    @rule()
    def restart(self):
        self.disk(False)
        self.nothing_is_allowed_that_the_account_forbids()
        self.bed.turn()
        self.bed.start()
        self.watch_the_eyes()
        self.may_have_grant = False
        self.lose_wake(spoils_epoch=False)
        self.fault, self.is_late, self.heard_at = "ok", False, self.bed.now

    @rule(request=REQUESTS, holder=HOLDERS, patient=st.sampled_from([None, "P1", "P1", "P2"]))
    def ask(self, request, holder, patient):
        was_open = self.bed.arbiter.decision().may_start
        self.bed.arbiter.ask("key", request._replace(patient=patient), holder, self.bed.now)
        self.bed.turn()
        if any(isinstance(news, StimulusStart) for news in self.bed.arbiter.news):
            limits, now = self.bed.config.stimulation, self.bed.now
            seconds = request.seconds + sum(end - start for start, end, _ in self.given)
            assert (was_open, patient != "P2") == (True, True)
            assert len(self.given) < (limits.max_stimuli_per_day or math.inf)
            assert seconds <= 60 * (limits.max_minutes_per_day or math.inf) + 1e-3
            assert all(now >= end + limits.min_interval_seconds - 1e-3 for _, end, _ in self.given)
            assert not (self.bed.disk.alarm and request.hides_the_eeg)
            self.count(request, holder, is_grant=True)

    @rule(request=REQUESTS, holder=HOLDERS)
    def announce(self, request, holder):
        was_open = self.bed.arbiter.decision().may_start
        self.bed.arbiter.announce(request, holder, self.bed.now)
        self.count(request, holder, is_grant=was_open)

    def count(self, request, holder, is_grant):
        self.bed.arbiter.news.clear()
        self.given.append((self.bed.now, self.bed.now + request.seconds, holder))
        self.may_have_grant |= is_grant

    @rule(holder=HOLDERS)
    def end(self, holder):
        self.bed.arbiter.end(holder, now := self.bed.now)
        self.given = [
            (a, min(b, now) if whose == holder else b, whose) for a, b, whose in self.given
        ]

    @invariant()
    def nothing_is_allowed_that_the_account_forbids(self):
        bed = self.bed
        decision, running = bed.turn(), [b - a for a, b, _ in self.given if bed.now < b - 1e-3]
        cannot_count = bed.disk.alarm and bed.config.stimulation.seconds_remembered
        is_stalled = bed.now - self.heard_at > 1.6
        is_forbidden = self.is_held or bed.equipment or self.is_late or is_stalled or cannot_count
        is_forbidden = is_forbidden or (self.is_distrusted and not self.is_accepted)
        are_lids_shut = bed.config.input.eyes_stream and bed.now - self.lids_open_at >= 5
        is_forbidden = is_forbidden or are_lids_shut or self.eye_fault != "ok"
        self.may_have_grant &= not is_forbidden
        assert decision.may_start == (not decision.objections) == decision.state.is_open
        assert all(isinstance(each.cause, Cause) and each for each in decision.objections)
        if decision.may_start:
            has_blinked = bed.now - self.blinked_at <= 60 or not bed.config.input.eyes
            is_awake = self.is_attended or (self.clean_epochs >= 2 and has_blinked)
            assert (bool(is_forbidden), is_awake, self.fault) == (False, True, "ok")
            assert all(seconds <= 0.5 for seconds in running)
        if decision.may_continue:
            assert self.may_have_grant
            assert sum(seconds > 0.5 for seconds in running) <= 1


TestAnyOrder = AnyOrder.TestCase
TestAnyOrder.settings = settings(max_examples=200, stateful_step_count=50)
