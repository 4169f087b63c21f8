"""The many ways that a stage is written. Integer codes are never guessed."""

import logging
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtsleep.errors import RtsleepError, suggest
from rtsleep.files.hypnograms.clock_times import usual_step
from rtsleep.files.text import fold, parse_number
from rtsleep.stages import EPOCH_SECONDS, UNSCORED

_log = logging.getLogger(__name__)

Codes = Mapping[int, str]

_SPELLINGS = {
    "W": "w|wake|awake|wakefulness|wk|awa|s0|eveil|veille|wach|vigilia",
    "N1": "n1|nrem1|nonrem1",
    "N2": "n2|nrem2|nonrem2",
    "N3": "n3|nrem3|nonrem3|sws|deep|slowwave|s3+s4|s34",
    "S1": "s1",
    "S2": "s2",
    "S3": "s3",
    "S4": "s4|n4|nrem4|nonrem4",
    "REM": "r|rem|paradoxal|sommeilparadoxal",
    "LIGHT": "light",
    "NREM": "nrem|nonrem",
    "SLEEP": "sleep|asleep",
    UNSCORED: "?|s?|uns|unscored|notscored|nostage|unknown|undefined|n/a|na|u|m|mt|mvt|movement|"
    "movementtime|a|art|artefact|artifact|l|disconnected|nonscore|other",
}
_STAGE_OF = {word: stage for stage, words in _SPELLINGS.items() for word in words.split("|")}
_STAGE_WORD = re.compile(r"(sleep[ _-]?stage|stage|stade|stadium|sleep(?=[-_]))")
# Among other events these words are not stages: a light may have been switched.
_ONLY_AS_STAGES = ("light", "deep", "sleep")
#: An event that starts so must be understood.
_CLAIM = re.compile(r"sleep[ _-]?stage.|(stage|stade|stadium) ?[-:]")
#: Events that are marked on top of a stage, and do not replace it.
_MARK = re.compile(
    r"art[ei]fa[ck]t|movement(?! ?time)|arousal|lights|apn|hypopn|desat|snor|spindle|complex|"
    r"limb|\bleg|plm|position|supine|prone|eyes|imped|calib|stim|trig|marker|comment|^bad"
)
_SAME_MOMENT_SECONDS = 0.02

_RK = {0: "W", 1: "S1", 2: "S2", 3: "S3", 4: "S4", 5: "REM"}
_AASM = {0: "W", 1: "N1", 2: "N2", 3: "N3", 4: "REM"}
#: Each preset's codes, and the seconds for each value where the format fixes them.
PRESETS: dict[str, tuple[Codes, float | None]] = {
    "yasa": ({**_AASM, -1: UNSCORED, -2: UNSCORED}, None),
    "boas": ({**_AASM, 8: UNSCORED, -2: UNSCORED}, None),
    "compumedics": ({**_RK, 6: UNSCORED, 9: UNSCORED}, None),
    "elan": ({**_RK, 3: "N3", -1: UNSCORED, -2: UNSCORED}, None),
    "dreams": (
        {5: "W", 4: "REM", 3: "S1", 2: "S2", 1: "S3", 0: "S4"}
        | dict.fromkeys((-1, -2, -3), UNSCORED),
        5,
    ),
}


def stage_from_word(text: str, *, among_events: bool = False) -> str | None:
    """The stage that `text` names, `?` for a word such as `movement`, or None."""
    word = fold(text)
    if prefix := _STAGE_WORD.match(word):
        word = word[prefix.end() :]
    word = re.sub(r"[ _:-]|(?<=.)sleep$", "", word)
    if among_events and not prefix and word in _ONLY_AS_STAGES:
        return None
    return _STAGE_OF.get(f"s{word}" if prefix and word.isdigit() else word)


def codes_among(meanings: Mapping[str, str]) -> dict[int, str]:
    """The numbers that a file explains as stages, in words such as `Wake` or `Stage 1 (N1)`."""
    codes = {}
    for number, meaning in meanings.items():
        stages = map(stage_from_word, [meaning.rstrip("."), *re.split("[()]", meaning)[::-1]])
        if (code := code_of(number)) is not None and (stage := next(filter(None, stages), None)):
            codes[code] = stage
    return codes


def code_of(text: str) -> int | None:
    """The integer in `3`, `3.0` or `3,0`, or None."""
    value = parse_number(text)
    return int(value) if value is not None and value.is_integer() else None


def parse_codes(text: str) -> tuple[Codes, float | None]:
    """Read `--codes`: a preset's name, or a list such as `0=W,1=N1,2=N2,3=N3,4=REM`."""
    if "=" not in text:
        if fold(text) not in PRESETS:
            raise RtsleepError(f"--codes has no preset '{text}'; {suggest(text, PRESETS)}")
        return PRESETS[fold(text)]
    codes: dict[int, str] = {}
    for entry in filter(str.strip, re.split("[,;]", text)):
        number, _, word = entry.partition("=")
        code, stage = code_of(number), stage_from_word(word)
        if code is None or stage is None or code in codes:
            raise RtsleepError(
                f"--codes has '{entry.strip()}'; give each number once, as in "
                "0=W,1=N1,2=N2,3=N3,4=REM."
            )
        codes[code] = stage
    return codes, None


class TimedLabel(NamedTuple):
    """A label that may be a stage. `where` starts an error, as in `Line 3`.

    Its `onset` is in seconds from any origin, or NaN. An instant has no duration.
    """

    text: str
    where: str
    onset: float
    is_instant: bool


class Labeller:
    """Reads the labels of one file. The user's `--codes` come before the file's own."""

    def __init__(self, path: Path, given: str | None, own: Codes | None = None) -> None:
        self._path = path
        self._codes, self.step = parse_codes(given) if given else (own or {}, None)
        self._known: dict[tuple[str, bool], str | None] = {}

    def stage(self, text: str, where: str) -> str:
        """The stage of a label that must be one."""
        return self._read(text, where, False) or UNSCORED

    def stages_among(self, events: Sequence[TimedLabel]) -> list[str | None]:
        """The stage of each event, or None for one that is no stage.

        Where stages last until the next, an unknown label may be a stage too. It is taken as `?`,
        unless its time shows that it is none.
        """
        stages = [self._read(event.text, event.where, True) for event in events]
        for place, event in enumerate(events):
            is_called_a_stage = _STAGE_WORD.match(fold(event.text))
            if stages[place] == UNSCORED and event.is_instant and not is_called_a_stage:
                stages[place] = None  # such as `Artifact`
        onsets = np.array([event.onset for event in events])
        fitting = _fit_for_a_stage(onsets, onsets[[bool(stage) for stage in stages]])
        is_lasting, doubted = False, set()  # whether the stage before has no end of its own
        for place, event in enumerate(events):
            if stages[place]:
                is_lasting = event.is_instant
            elif is_lasting and event.is_instant and fitting[place] and not _is_mark(event.text):
                stages[place] = UNSCORED
                doubted.add(event.text)
        if unknown := sorted(text[:40] for text in doubted if stage_from_word(text) != UNSCORED):
            _log.warning(
                "In '%s', '%s' may be a stage, so the time from it to the next stage is unscored. "
                "If it is a mark, remove it or give the stages durations.",
                self._path,
                "' or '".join(unknown[:5]),
            )
        return stages if set(stages) - {None, UNSCORED} else [None] * len(events)

    def _read(self, text: str, where: str, among_events: bool) -> str | None:
        if (text, among_events) in self._known:
            return self._known[text, among_events]
        code, stage = code_of(text), stage_from_word(text, among_events=among_events)
        if code is not None and not (among_events and not self._codes):
            if (stage := self._codes.get(code)) is None:
                raise RtsleepError(
                    f"{where} of '{self._path}' has the code {code}, and programs differ on what "
                    f"numbers mean; give --codes with a preset ({', '.join(PRESETS)}) or a list "
                    "such as 0=W,1=N1,2=N2,3=N3,4=REM."
                )
        elif stage is None and text and (not among_events or _CLAIM.match(fold(text))):
            raise RtsleepError(
                f"{where} of '{self._path}' has '{text[:40]}', which is no sleep stage; use "
                "W, N1, N2, N3, REM or ?."
            )
        self._known[text, among_events] = stage
        return stage


def _is_mark(text: str) -> bool:
    return bool(_MARK.search(fold(text)))


def _fit_for_a_stage(onsets: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Which onsets have no stage yet and, if the stages keep to epochs, begin an epoch."""
    is_free = np.isfinite(onsets) & ~np.isin(onsets.round(), starts.round())

    def begin_epochs(times: np.ndarray) -> np.ndarray:
        return (times - starts[0] + _SAME_MOMENT_SECONDS) % EPOCH_SECONDS < 2 * _SAME_MOMENT_SECONDS

    if len(starts) and (begin_epochs(starts).all() or usual_step(starts) <= 2 * EPOCH_SECONDS):
        return is_free & begin_epochs(onsets)
    return is_free
