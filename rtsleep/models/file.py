"""Models by name, and the model file: a ZIP of a JSON manifest and plain arrays.

Names come from configs, patients' records and model files, which may be anyone's. So a name can
only choose among code that the user has installed: a path to a script is never run.
"""

import hashlib
import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from rtsleep import __version__
from rtsleep.errors import RtsleepError
from rtsleep.limits import MAX_MODEL_BYTES
from rtsleep.models import gssc
from rtsleep.models.model import OUTSIDE, Function, Model, require
from rtsleep.models.outside import load_script, with_functions
from rtsleep.models.panel import JOIN, panel_of
from rtsleep.stages import OTHER, SCORING_FREQUENCY, STATES
from rtsleep.system.disk import replacing
from rtsleep.system.folders import records_folder

#: Version 2 adds members. A model that has none is written as version 1.
FORMAT_VERSION = 2
SHIPPED = Path(__file__).parent / "shipped"
SUFFIX = ".rtsleep"
RECOMMENDED = "default+gssc"
_MANIFEST = "manifest.json"
_MAX_MANIFEST_BYTES = 2**22
_DTYPES = ("<f4", "<f8", "<i4", "<i8")
_DAMAGE = (
    ValueError, KeyError, TypeError, AttributeError, IndexError, EOFError, OSError,
    RuntimeError, OverflowError, zipfile.BadZipFile, zlib.error,
)  # fmt: skip


def save_model(model: Model, path: Path) -> None:
    """Write `model`. The same model always gives the same bytes."""
    arrays: dict[str, bytes] = {}
    manifest = {
        "format_version": FORMAT_VERSION if model.members else 1,
        "written_by": f"rtsleep {__version__}",
        **_stored(model, "", arrays),
    }
    contents = {_MANIFEST: json.dumps(manifest, indent=1).encode(), **arrays}
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name, content in contents.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)


def _stored(model: Model, folder: str, contents: dict[str, bytes]) -> dict[str, Any]:
    """Its part of the manifest. Its arrays go into `contents`, and each member's in a folder."""
    arrays = {name: np.ascontiguousarray(values) for name, values in model.arrays.items()}
    contents |= {f"{folder}{name}.bin": values.tobytes() for name, values in arrays.items()}
    members = [_stored(each, f"{folder}{n}/", contents) for n, each in enumerate(model.members)]
    return {
        **describe_model(model),
        **({"members": members} if members else {}),
        "subjects": model.subjects,
        "arrays": {name: [values.dtype.str, values.shape] for name, values in arrays.items()},
    }


def describe_model(model: Model) -> dict[str, Any]:
    """What a manifest says of a model."""
    members = [describe_model(member) for member in model.members]
    return {
        "name": model.name,
        "method": model.method,
        "kind": model.kind,
        "classes": model.classes,
        "channels": model.channels,
        "feature_set": model.feature_set,
        "features": model.features.columns[:100],
        "filters": {"sampling_frequency": SCORING_FREQUENCY, **asdict(model.features.band)},
        "settings": dict(model.settings),
        "data": model.data,
        **({"members": members} if members else {}),
    }


def fingerprint(model: Model) -> str:
    """A SHA-256 that differs between any two models that could score differently."""
    digest = hashlib.sha256(json.dumps(describe_model(model), sort_keys=True).encode())
    for name in sorted(model.arrays):
        digest.update(np.ascontiguousarray(model.arrays[name]).tobytes())
    for member in model.members:
        digest.update(fingerprint(member).encode())
    return digest.hexdigest()


def load_model(name: str | Path | Sequence[Model | str | Path] = "default") -> Model:
    """Load a model file, or a model by name: `default`, `gssc`, a paper's, or one of your own.

    Names joined by `+`, or a list of names and models, make a panel. docs/models.md has them all.
    """
    if not isinstance(name, str | os.PathLike):
        members = [each if isinstance(each, Model) else load_model(each) for each in name]
        if not members:
            raise RtsleepError("The panel has no members; give two models or more.")
        return panel_of(members) if members[1:] else members[0]
    shipped = {path.stem: path for path in SHIPPED.glob(f"*{SUFFIX}")}
    if isinstance(name, str):
        if path := shipped.get(name.lower() or "default"):
            return replace(_load_file(path), name=path.stem)  # a former model keeps its bytes
        if outside := _installed(name):
            return outside
        if len(parts := _parts(name)) > 1:
            return load_model(parts)
    path = Path(name)
    if path.suffix.lower() == ".py":
        raise RtsleepError(
            f"'{name}' is a program, and is not run from just anywhere; if you trust it, copy it "
            f"into '{own_models_folder()}', and give --model {path.stem}."
        )
    if not path.is_file():
        known = ", ".join([*sorted(shipped), gssc.NAME, *_scripts()])
        raise RtsleepError(f"There is no model '{name}'; give a model file or one of {known}.")
    return _load_file(path)


def own_models_folder() -> Path:
    """Putting a script here is what allows rtsleep to run it."""
    return records_folder() / "own-models"


def gating_models() -> list[str]:
    """The names that are fit to gate and can run here, the recommended one first."""
    panel = [RECOMMENDED] if gssc.is_installed() else []
    return [*panel, *sorted(path.stem for path in SHIPPED.glob(f"default*{SUFFIX}"))]


def from_anywhere(name: str) -> str:
    """The same name with whole paths, so that it holds in any folder."""
    paths = {part: Path(part).expanduser() for part in _parts(name)}
    return JOIN.join(str(path.resolve()) if path.is_file() else own for own, path in paths.items())


def _parts(name: str) -> list[str]:
    """A panel's members. A file may have `+` in its own name."""
    parts = [part.strip() for part in name.split(JOIN)]
    return parts if all(parts) and not Path(name).is_file() else [name]


def _scripts() -> dict[str, Path]:
    return {path.stem: path for path in sorted(own_models_folder().glob("*.py"))}


def _installed(name: str) -> Model | None:
    if name.lower() == gssc.NAME:
        return gssc.load()
    return load_script(script) if (script := _scripts().get(name)) else None


def _load_file(path: Path) -> Model:
    too_large = RtsleepError(
        f"The model '{path}' is over the limit of {MAX_MODEL_BYTES >> 20} MB; train a smaller one."
    )
    if path.stat().st_size > MAX_MODEL_BYTES:
        raise too_large
    content = path.read_bytes()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_MODEL_BYTES:
                raise too_large
            manifest = json.loads(_content(archive, _MANIFEST, _MAX_MANIFEST_BYTES))
            if manifest["format_version"] > FORMAT_VERSION:
                raise RtsleepError(
                    f"The model '{path}' was made by a newer rtsleep; upgrade to use it."
                )
            model = _read(archive, manifest, "")
        trial = with_functions(model, _undecided)
        with np.errstate(all="ignore"):
            probabilities, _ = trial.predict(np.ones((1, len(model.features.columns))))
        require(probabilities.shape == (1, len(model.classes)), "it gives the wrong classes")
    except _DAMAGE as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)[:100]
        raise RtsleepError(
            f"The model '{path}' is damaged or is no rtsleep model ({' '.join(cause.split())}); "
            "copy or train it again."
        ) from None
    return model


def _undecided(model: Model) -> Function:
    """Stands in for an outside model while a file's own arrays are tried."""
    return lambda *_: (np.full(len(model.classes), 1 / len(model.classes)), None)


def _content(archive: zipfile.ZipFile, name: str, most: int) -> bytes:
    member = archive.getinfo(name)
    plain = member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    require(plain and member.file_size <= most, f"'{name}' is too large or oddly packed")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)


def _read(archive: zipfile.ZipFile, manifest: dict[str, Any], folder: str) -> Model:
    if folder and manifest["kind"] == OUTSIDE:
        return _as_it_was(str(manifest["name"]), manifest["settings"])
    arrays = {}
    for name, (dtype, shape) in manifest["arrays"].items():
        require(dtype in _DTYPES, "an array is not plain numbers")
        require(all(type(length) is int for length in shape), "a shape is not whole numbers")
        raw = _content(archive, f"{folder}{name}.bin", math.prod(shape) * np.dtype(dtype).itemsize)
        arrays[name] = np.frombuffer(raw, dtype).reshape(shape)
    classes = tuple(manifest["classes"])
    stages = classes[:-1] if classes[-1:] == (OTHER,) else classes
    require(stages in STATES.values(), "its classes are unknown")
    model = Model(
        name=str(manifest["name"]),
        method=str(manifest["method"]),
        feature_set=str(manifest["feature_set"]),
        kind=str(manifest["kind"]),
        data=str(manifest["data"]),
        classes=classes,
        arrays=arrays,
        settings=dict(manifest["settings"]),
        channels=tuple(map(str, manifest["channels"])),
        subjects=tuple(map(str, manifest["subjects"])),
        members=tuple(
            _read(archive, member, f"{folder}{number}/")
            for number, member in enumerate(manifest.get("members", ()))
        ),
    )
    require(0 < model.newest_threshold < 1, "its newest_threshold is not a probability")
    return model


def _as_it_was(name: str, settings: dict[str, Any]) -> Model:
    """An outside model that a calibration was built on. The file has only its description."""
    model = _installed(name)
    if model is None or model.settings != settings:
        raise RtsleepError(
            f"The model was built on '{name[:60]}', which is missing or has changed; put that "
            f"script back into '{own_models_folder()}', or calibrate again."
        )
    return model
