"""The small eye on the left sign: a shape, words and a colour for what the eyes show."""

from enum import Enum

from PyQt6.QtCore import QLineF, QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QFont, QPainter, QPainterPath, QPen

from rtsleep.gate.eyes import EyeEvidence, eye_objections
from rtsleep.gate.reasons import Cause
from rtsleep.ui.parts import theme

#: A blink shows for longer than a heartbeat, so that some status always has it.
_BLINK_SECONDS = 0.7


class Eye(Enum):
    """Each value is the caption."""

    BLINK = "Blink"
    BLINKS_SEEN = "Blinks seen"
    OPEN = "Eyes open"
    NO_BLINKS = "No blinks seen"
    CLOSED = "Eyes closed"
    UNWATCHED = "Cannot be watched"


_OF_CAUSE = {
    Cause.NO_BLINKS: Eye.NO_BLINKS,
    Cause.EYES_CLOSED: Eye.CLOSED,
    Cause.EYES_FAILED: Eye.UNWATCHED,
}
_COLOURS = {Eye.NO_BLINKS: theme.CALM, Eye.CLOSED: theme.ASLEEP, Eye.UNWATCHED: theme.WARNING}


def eye_for(eyes: EyeEvidence, now: float, *, is_current: bool) -> Eye | None:
    """What the gate makes of the eyes, or None at a bed that does not watch them."""
    if not (eyes.has_electrodes or eyes.has_tracker):
        return None
    if not is_current:
        return Eye.UNWATCHED
    if objection := next(eye_objections(eyes, now), None):
        return _OF_CAUSE[objection.cause]
    if eyes.recent_blinks(now, _BLINK_SECONDS) == 1:  # in a fast replay there are always several
        return Eye.BLINK
    return Eye.OPEN if eyes.has_tracker else Eye.BLINKS_SEEN


def draw_eye(painter: QPainter, eye: Eye, box: QRectF) -> None:
    """The shape in the upper part of `box`, and its caption below."""
    colour = QColor(_COLOURS.get(eye, theme.EYES))
    painter.save()
    font = QFont(painter.font())
    font.setPixelSize(max(11, int(box.width() / 8)))
    painter.setFont(font)
    painter.setPen(colour)
    flags = Qt.AlignmentFlag.AlignHCenter | Qt.TextFlag.TextWordWrap
    painter.drawText(box.adjusted(0, 0.62 * box.height(), 0, 0), flags, eye.value)
    radius = min(0.36 * box.width(), 0.28 * box.height())
    painter.translate(box.center().x(), box.top() + 0.38 * box.height())
    painter.scale(radius, radius)
    _draw_shape(painter, eye, colour)
    painter.restore()


def _draw_shape(painter: QPainter, eye: Eye, colour: QColor) -> None:
    """Draw within the unit circle."""
    solid = QPen(colour, 0.11, cap=Qt.PenCapStyle.RoundCap)
    dotted = QPen(colour, 0.11, Qt.PenStyle.DotLine, Qt.PenCapStyle.RoundCap)
    lids = QPainterPath(QPointF(-1, 0))
    lids.quadTo(0, 0.7 if eye is Eye.CLOSED else 1.1, 1, 0)
    if eye is not Eye.CLOSED:
        lids.quadTo(0, -1.1, -1, 0)
    painter.strokePath(lids, dotted if eye is Eye.NO_BLINKS else solid)
    painter.setPen(solid)
    if eye is Eye.UNWATCHED:
        painter.drawLine(QLineF(-0.7, 0.7, 0.7, -0.7))
    elif eye is Eye.CLOSED:
        for x, y in ((-0.6, 0.23), (0.0, 0.35), (0.6, 0.23)):
            painter.drawLine(QLineF(x, y, 1.3 * x, y + 0.33))
    elif eye is Eye.BLINK:
        painter.fillPath(lids, colour)
        for x, y in ((-0.65, -0.58), (0.0, -0.78), (0.65, -0.58)):
            painter.drawLine(QLineF(x, y, 1.3 * x, y - 0.3))
    elif eye is not Eye.NO_BLINKS:
        painter.setBrush(colour)
        painter.drawEllipse(QPointF(), 0.26, 0.26)
