"""Refusing to write one format under the name of another."""

from pathlib import Path

from rtsleep.errors import RtsleepError
from rtsleep.files.recordings import formats

#: Endings that promise a format. Others, such as `.txt` or none, may hold anything.
_PROMISING = {
    ".csv", ".tsv", ".xlsx", ".xls", ".xlsm", ".ods", ".parquet", ".feather", ".sav", ".json",
    ".xml", ".html", ".htm", ".pdf", ".doc", ".docx", ".odt", ".rtf", ".pptx", ".png", ".jpg",
    ".jpeg", ".svg", ".mat", ".npy", ".npz", ".h5", ".pkl", ".joblib", ".onnx", ".pt", ".gz",
    ".rtsleep", *formats.ENDINGS,
}  # fmt: skip
_INSTEAD = {
    (".html", ".pdf"): ", then print it to PDF from a browser",
    (".csv", ".xlsx"): ", which Excel opens",
}


def refuse_misnaming(out: Path, what: str, *endings: str) -> None:
    """Refuse a name that promises another format than `what`, which has `endings` or none."""
    ending = out.suffix.lower()
    if ending in _PROMISING and not out.name.lower().endswith(endings) and not out.is_dir():
        fix = f"that ends in {endings[0]}" if endings else "with no such ending"
        instead = _INSTEAD.get((endings[0], ending), "") if endings else ""
        raise RtsleepError(
            f"'{out}' is named like a {ending} file, but this writes {what}; give a name "
            f"{fix}{instead}."
        )
