"""The picture on rtsleep's desktop entry: a hypnogram on a dark tile."""

import sys
from pathlib import Path

from rtsleep.system.folders import records_folder

_SIDE, _FINE = 256, 4  # it is drawn larger, so that shrinking smooths its edges
_DEPTHS = (0.28, 0.50, 0.72, 0.50, 0.28)  # of each step, down from the top
_MARGIN = 0.15


def icon_file() -> Path:
    """Where `draw_icon` puts it. Not in AppData, which the desktop may not see."""
    return records_folder() / (".icon.ico" if sys.platform == "win32" else ".icon.png")


def draw_icon() -> Path:
    from PIL import Image, ImageDraw

    side = _SIDE * _FINE
    image = Image.new("RGBA", (side, side))
    pen = ImageDraw.Draw(image)
    pen.rounded_rectangle((0, 0, side - 1, side - 1), radius=side // 5, fill="#1b2a47")
    step = (1 - 2 * _MARGIN) / len(_DEPTHS)
    corners = [
        ((_MARGIN + (number + end) * step) * side, depth * side)
        for number, depth in enumerate(_DEPTHS)
        for end in (0, 1)
    ]
    pen.line(corners, fill="#ffd166", width=side // 14, joint="curve")
    path = icon_file()
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    image.resize((_SIDE, _SIDE), Image.Resampling.LANCZOS).save(path)
    return path
