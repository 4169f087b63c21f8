"""An export as other people's software sees it."""

import csv
import json
import os
import subprocess
import tempfile
from importlib.resources import files

import pytest


def validate(root):
    """Require that the official validator, which is denied the network, finds no error."""
    find_deno_bin = pytest.importorskip("deno").find_deno_bin

    permissions = ["--no-prompt", "--allow-read", "--allow-env", "--allow-sys", "--deny-net"]
    validator = files("bids_validator_deno") / "bids-validator.js"
    with tempfile.TemporaryDirectory() as cache:
        result = subprocess.run(
            [find_deno_bin(), "run", *permissions, validator, root, "--json", "--max-rows", "-1"],
            capture_output=True,
            encoding="utf-8",
            env={**os.environ, "DENO_NO_UPDATE_CHECK": "1", "DENO_DIR": cache},
            check=False,
        )
    assert result.stdout, result.stderr
    issues = json.loads(result.stdout)["issues"]["issues"]
    assert [issue for issue in issues if issue["severity"] == "error"] == []
    assert result.returncode == 0
    return {issue["code"] for issue in issues}


def recordings(root):
    """Each as MNE-BIDS reads it, in the order of their names."""
    mne_bids = pytest.importorskip("mne_bids")

    paths = sorted(mne_bids.find_matching_paths(root, extensions=".vhdr"), key=str)
    return [mne_bids.read_raw_bids(path, verbose="error") for path in paths]


def table(root, name):
    """The rows of one of the cohort's tables."""
    with (root / "derivatives/tables" / f"{name}.csv").open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))
