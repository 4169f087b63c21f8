"""Whose a calibrated model is, and what to say of a model before it runs."""

import filecmp
import shutil
from pathlib import Path

from rtsleep.errors import RtsleepError
from rtsleep.models import gssc
from rtsleep.models.file import load_model
from rtsleep.models.model import CALIBRATE, OUTSIDE, Model
from rtsleep.records.patients import Patient, readable_patients
from rtsleep.system.disk import replacing


def owner_of_model(name: str) -> tuple[Patient, Path] | None:
    """The patient whose record holds this model file or a copy of it, and the file there.

    A record goes before any copy of it.
    """
    path = Path(name)
    patients = readable_patients() if path.is_file() else ()
    for patient in sorted(patients, key=lambda patient: patient.id != patient.made_as):
        for own in patient.models():
            if filecmp.cmp(own, path, shallow=False):
                return patient, own
    return None


def check_model_for(patient: Patient, name: str) -> None:
    """Refuse a model that was calibrated to another patient. A renamed record keeps its own."""
    model, owner = load_model(name), owner_of_model(name)
    if owner is not None and owner[0].id != patient.id and model.is_personal:
        raise RtsleepError(
            f"The model '{name}' was calibrated to {owner[0].id}, not {patient.id}; choose "
            "default, or calibrate this patient."
        )
    if model.objection(patient.made_as) and (objection := model.objection(patient.id)):
        raise RtsleepError(objection)


def adopt_model(patient: Patient, name: str) -> str:
    """Copy a calibrated model into the record, so that it is known to be theirs. Gives its name."""
    check_model_for(patient, name)
    if not load_model(name).is_personal:
        return name
    if (owner := owner_of_model(name)) is not None:
        return str(owner[1])
    own = patient.new_model()
    with replacing(own) as scratch:
        shutil.copyfile(name, scratch)
    return str(own)


def caution_about(model: Model, patient: Patient | None) -> str:
    """What the operator should know of the model or the record behind a gate, or nothing."""
    if unfit := _why_unfit_to_gate(model):
        return unfit
    if patient is not None and patient.id.casefold() != patient.made_as.casefold():
        return (
            f"The record of {patient.id} was copied or renamed from {patient.made_as}. If that is "
            "another person, start a new record."
        )
    if model.is_personal and patient is None:
        whom = model.patient or "one patient"
        return f"The model {model.name} was calibrated to {whom}. Check that it is this patient."
    return ""


def _why_unfit_to_gate(model: Model) -> str:
    """`default`'s method was measured for gating: alone, with GSSC, and under a calibration."""
    parts = model.members
    if any(part.method == "default" for part in parts):
        parts = tuple(part for part in parts if part.name != gssc.NAME)
    if parts or model.method in ("default", CALIBRATE):
        return next(filter(None, map(_why_unfit_to_gate, parts)), "")
    if model.name == gssc.NAME:
        return (
            "The model gssc can take anaesthesia, and sleep on dry electrodes, for wake. Use "
            "default+gssc to gate."
        )
    if model.kind == OUTSIDE:
        return (
            f"The model {model.name} is your own, and how much sleep opens its gate is not "
            "known. Check it with rtsleep evaluate, and against eye marks."
        )
    return (
        f"The model {model.name} is for comparison: models of its kind can open the gate in "
        "sleep. Use default to gate."
    )
