"""The two text files that make a file of samples a BrainVision recording.

The samples are 32-bit floats, so no channel needs a range, and the file may grow without them.
"""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

SAMPLE_TYPE = np.dtype("<f4")


def brainvision_headers(
    samples: Path,
    channels: Sequence[tuple[str, str]],
    sampling_frequency: float,
    start: datetime | None = None,
) -> dict[Path, bytes]:
    """The marker file and then the header, by path. Each of `channels` is a label and a unit."""
    markers = samples.with_suffix(".vmrk")
    common = ["", "[Common Infos]", "Codepage=UTF-8", f"DataFile={samples.name}"]
    marker_lines = ["Brain Vision Data Exchange Marker File, Version 1.0", *common]
    marker_lines += ["", "[Marker Infos]"]
    if start is not None:
        marker_lines.append(f"Mk1=New Segment,,1,1,0,{start:%Y%m%d%H%M%S%f}")
    header_lines = [
        "Brain Vision Data Exchange Header File Version 1.0",
        *common,
        f"MarkerFile={markers.name}",
        "DataFormat=BINARY",
        "DataOrientation=MULTIPLEXED",
        f"NumberOfChannels={len(channels)}",
        f"SamplingInterval={1e6 / sampling_frequency}",
        "",
        "[Binary Infos]",
        "BinaryFormat=IEEE_FLOAT_32",
        "",
        "[Channel Infos]",
        *(
            f"Ch{number}={_escaped(label)},,1,{_escaped(unit)}"
            for number, (label, unit) in enumerate(channels, 1)
        ),
    ]
    return {markers: _encoded(marker_lines), samples.with_suffix(".vhdr"): _encoded(header_lines)}


def _escaped(text: str) -> str:
    return text.replace(",", r"\1")


def _encoded(lines: Sequence[str]) -> bytes:
    return "".join(f"{line}\r\n" for line in lines).encode("utf-8", "replace")
