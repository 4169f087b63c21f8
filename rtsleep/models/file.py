"""The model file: a ZIP of a JSON manifest and plain arrays. Loading one runs none of its code."""

import hashlib
import io
import json
import math
import zipfile
import zlib
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from rtsleep import __version__
from rtsleep.errors import RtsleepError
from rtsleep.limits import MAX_MODEL_BYTES
from rtsleep.models.model import Model, require
from rtsleep.stages import OTHER, SCORING_FREQUENCY, STATES
from rtsleep.system.atomic import replacing

FORMAT_VERSION = 1
SHIPPED = Path(__file__).parent / "shipped"
SUFFIX = ".rtsleep"
_MANIFEST = "manifest.json"
_MAX_MANIFEST_BYTES = 2**22
_DTYPES = ("<f4", "<f8", "<i4", "<i8")
_DAMAGE = (
    ValueError, KeyError, TypeError, AttributeError, EOFError, OSError, RuntimeError,
    OverflowError, zipfile.BadZipFile, zlib.error,
)  # fmt: skip


def save_model(model: Model, path: Path) -> None:
    """Write `model`. The same model always gives the same bytes."""
    arrays = {name: np.ascontiguousarray(values) for name, values in model.arrays.items()}
    manifest = {
        "format_version": FORMAT_VERSION,
        "written_by": f"rtsleep {__version__}",
        **describe_model(model),
        "subjects": model.subjects,
        "arrays": {name: [values.dtype.str, values.shape] for name, values in arrays.items()},
    }
    members = {_MANIFEST: json.dumps(manifest, indent=1).encode()}
    members |= {f"{name}.bin": values.tobytes() for name, values in arrays.items()}
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)


def describe_model(model: Model) -> dict[str, Any]:
    """What a manifest says of a model."""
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
    }


def fingerprint(model: Model) -> str:
    """A SHA-256 that differs between any two models that could score differently."""
    digest = hashlib.sha256(json.dumps(describe_model(model), sort_keys=True).encode())
    for name in sorted(model.arrays):
        digest.update(np.ascontiguousarray(model.arrays[name]).tobytes())
    return digest.hexdigest()


def load_model(name: str | Path = "default") -> Model:
    """Load a model file, or by name `default`, `jain2021` or `ganesan2020`.

    `default-0.1` and `jain2021-0.1` are the weights of rtsleep 0.1.
    """
    shipped = {path.stem: path for path in SHIPPED.glob(f"*{SUFFIX}")}
    path = Path(name)
    if isinstance(name, str):
        path = shipped.get(name.lower() or "default", path)
    if not path.is_file():
        raise RtsleepError(
            f"There is no model '{name}'; give a model file or one of {', '.join(sorted(shipped))}."
        )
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
            model = _read(archive, path)
        if path in shipped.values():  # a former model keeps its bytes, and so its old name
            model = replace(model, name=path.stem)
        with np.errstate(all="ignore"):
            probabilities, _ = model.predict(np.ones((1, len(model.features.columns))))
        require(probabilities.shape == (1, len(model.classes)), "it gives the wrong classes")
    except _DAMAGE as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)[:100]
        raise RtsleepError(
            f"The model '{path}' is damaged or is no rtsleep model ({' '.join(cause.split())}); "
            "copy or train it again."
        ) from None
    return model


def _member(archive: zipfile.ZipFile, name: str, most: int) -> bytes:
    member = archive.getinfo(name)
    plain = member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    require(plain and member.file_size <= most, f"'{name}' is too large or oddly packed")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)


def _read(archive: zipfile.ZipFile, path: Path) -> Model:
    manifest = json.loads(_member(archive, _MANIFEST, _MAX_MANIFEST_BYTES))
    if manifest["format_version"] > FORMAT_VERSION:
        raise RtsleepError(f"The model '{path}' was made by a newer rtsleep; upgrade to use it.")
    arrays = {}
    for name, (dtype, shape) in manifest["arrays"].items():
        require(dtype in _DTYPES, "an array is not plain numbers")
        require(all(type(length) is int for length in shape), "a shape is not whole numbers")
        raw = _member(archive, f"{name}.bin", math.prod(shape) * np.dtype(dtype).itemsize)
        arrays[name] = np.frombuffer(raw, dtype).reshape(shape)
    classes = tuple(manifest["classes"])
    stages = classes[:-1] if classes[-1:] == (OTHER,) else classes
    require(stages in STATES.values(), "its classes are unknown")
    model = Model(
        **{key: str(manifest[key]) for key in ("name", "method", "feature_set", "kind", "data")},
        classes=classes,
        arrays=arrays,
        settings=dict(manifest["settings"]),
        channels=tuple(map(str, manifest["channels"])),
        subjects=tuple(map(str, manifest["subjects"])),
    )
    require(0 < model.newest_threshold < 1, "its newest_threshold is not a probability")
    return model
