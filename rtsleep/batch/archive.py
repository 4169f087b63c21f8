"""Turning a folder of inputs into a mirrored folder of outputs, without redoing finished ones."""

import hashlib
import logging
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path

from rtsleep import __version__
from rtsleep.batch.workers import Workers
from rtsleep.errors import RtsleepError, describe
from rtsleep.files import bids
from rtsleep.files.endings import refuse_misnaming
from rtsleep.files.layout import base_name, find_hypnograms, find_inputs
from rtsleep.files.recordings.formats import parts_of
from rtsleep.system.folders import cache_folder

_log = logging.getLogger(__name__)


def signature(recipe: object, *files: Path) -> str:
    """A digest that changes when the recipe, the version or any of the files does."""
    every = [own for file in files for own in _with_companions(file) if own.exists()]
    facts = [(str(f.resolve()), f.stat().st_size, f.stat().st_mtime_ns) for f in every]
    return hashlib.sha256(repr((__version__, recipe, facts)).encode()).hexdigest()


def _with_companions(path: Path) -> list[Path]:
    """A file and those that say how to read it, or the files of a session."""
    if path.is_dir():
        return sorted(path.iterdir())
    sidecars = bids.sidecars(path, "channels.tsv") + bids.sidecars(path, "events.json")
    return [path, *parts_of(path), *sidecars]


def mirror(
    folder: Path,
    out: Path,
    suffix: str,
    job: Callable[[Path, Path], None],
    recipe: object,
    workers: Workers,
    is_one_input: Callable[[Path], bool] | None = None,
) -> None:
    """Run `job(input, output)` for every input. `recipe` is whatever else decides the output."""
    if out.is_file():
        raise RtsleepError(f"'{out}' is a file; for a folder of inputs, give a folder as --out.")
    refuse_misnaming(out, f"a folder with a file for each recording in '{folder}'")
    folder, out = folder.resolve(), out.resolve()
    inputs = [
        source
        for source in find_inputs([folder], is_one_input)
        if out == folder or folder.is_relative_to(out) or not source.is_relative_to(out)
    ]
    pairs = [
        (source, out / source.parent.relative_to(folder) / (base_name(source) + suffix))
        for source in inputs
    ]
    pairs = [(source, target) for source, target in pairs if source != target]
    uses = Counter(target for _, target in pairs)
    errors = [
        RtsleepError(
            f"'{source}' shares its output '{target.name}' with another input; rename one."
        )
        for source, target in pairs
        if uses[target] > 1
    ]
    single = [pair for pair in pairs if uses[pair[1]] == 1]
    waiting = [pair for pair in single if not _receipt(recipe, *pair).exists()]
    done = 0
    for index, result in workers.as_finished(partial(_do, job), waiting, "Files"):
        if isinstance(result, RtsleepError):
            errors.append(result)
        else:  # at once, so that an interruption costs only what was unfinished
            _receipt(recipe, *waiting[index]).touch()
            done += 1
    for error in sorted(errors, key=str):
        _log.error("Failed: %s", error)
    _log.info(
        "Wrote %d files under '%s'; %d were already done.", done, out, len(single) - len(waiting)
    )
    if errors:
        raise RtsleepError(
            f"{len(errors)} of {len(pairs)} files failed, as listed above; mend them and run again."
        )


def _do(job: Callable[[Path, Path], None], pair: tuple[Path, Path]) -> None:
    try:
        job(*pair)
    except Exception as error:
        named = pair[0].name in describe(error)
        raise RtsleepError(
            describe(error) if named else f"'{pair[0]}': {describe(error)}"
        ) from None


def _receipt(recipe: object, source: Path, target: Path) -> Path:
    return cache_folder() / f"{signature(recipe, source, *find_hypnograms(source), target)}.done"
