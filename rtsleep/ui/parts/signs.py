"""The large signs: a shape, a word and a colour, each enough on its own."""

import math
from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

from PyQt6.QtCore import QLineF, QPointF, QRectF, Qt
from PyQt6.QtGui import (
    QColor,
    QFont,
    QFontMetricsF,
    QPainter,
    QPainterPath,
    QPaintEvent,
    QPen,
    QPolygonF,
)
from PyQt6.QtWidgets import QSizePolicy, QWidget

from rtsleep.gate.eyes import EyeEvidence, eye_objections
from rtsleep.gate.protocol import DayProgress
from rtsleep.gate.reasons import Cause, cause_of
from rtsleep.stages import WAKE, in_words
from rtsleep.ui.parts import theme
from rtsleep.ui.wording import countdown, doses_given

# The small eye on the left sign: a shape, words and a colour for what the eyes show.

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
    _draw_eye(painter, eye, colour)
    painter.restore()


def _draw_eye(painter: QPainter, eye: Eye, colour: QColor) -> None:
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


_SMALLEST_PIXELS = 11


class Face(NamedTuple):
    """What a sign shows. A `filled` sign is lit all over."""

    word: str
    detail: str
    shape: str
    colour: str
    filled: bool = False
    eye: Eye | None = None


def flag_face(stage: str | None, detail: str) -> Face:
    """The wake/sleep flag. `stage` is None unless there is a current result."""
    if stage is None and cause_of(detail) is Cause.STIMULATING:
        return Face("CANNOT SEE", detail, "cross", theme.STIMULUS)
    if stage is None:
        return Face("NO RESULT", detail, "cross", theme.DIM)
    if stage == WAKE:
        return Face("AWAKE", detail, "sun", theme.AWAKE)
    return Face("ASLEEP", detail, "moon", theme.ASLEEP)


def gate_face(is_open: bool, reason: str, *, is_held: bool = False, is_alarm: bool = False) -> Face:
    """A closed gate is the ordinary state, so it is calm unless someone must act."""
    if is_open:
        return Face("GATE OPEN", "stimulation is allowed", "play", theme.OPEN, filled=True)
    if cause_of(reason) is Cause.GRANTED:
        return Face(
            "STIMULATING", "no other stimulus may start", "bolt", theme.STIMULUS, filled=True
        )
    if is_alarm:
        return Face("GATE CLOSED", reason, "warning", theme.WARNING)
    if is_held:
        return Face("GATE CLOSED", reason, "stop", theme.CLOSED)
    return Face("GATE CLOSED", reason, "pause", theme.CALM)


def with_attendance(face: Face, seconds: float) -> Face:
    """The gate's face, while a mark of open eyes stands in for wake for so much longer."""
    if seconds <= 0:
        return face
    left = countdown(seconds)
    if face.filled:
        return face._replace(detail=f"attended: {left} left\nStay at the bed")
    return face._replace(detail=f"{face.detail} (attended: {left} left)")


def with_day(face: Face, day: DayProgress) -> Face:
    """The gate's face, with the time left of a block or of the interval, and the day's doses."""
    detail, more = face.detail, [doses_given(day)]
    if day.block_seconds_left > 0 and face.shape == "bolt":
        detail = f"{countdown(day.block_seconds_left)} left"
    elif day.block_seconds_left > 0:
        more.append(f"{countdown(day.block_seconds_left)} left of this one")
    elif day.interval_seconds_left > 0 and not day.stimuli >= day.stimuli_goal > 0:
        more.append(f"interval: {countdown(day.interval_seconds_left)} left")
    line = "; ".join(filter(None, more))
    return face._replace(detail=f"{detail}\n{line[:1].upper()}{line[1:]}" if line else detail)


def with_purpose(face: Face, stages: Sequence[str]) -> Face:
    """The gate's face, which must not pass for that of a gate that opens in wake alone."""
    if tuple(stages) == (WAKE,):
        return face
    word = face.word if WAKE in stages else face.word.replace("GATE", "SLEEP GATE")
    return face._replace(word=word, detail=f"opens in {in_words(stages)}: {face.detail}")


class Sign(QWidget):
    """Draws a `Face` as large as it has room for."""

    def __init__(self, face: Face, least_height: int) -> None:
        super().__init__()
        self.face = face
        self.setMinimumSize(2 * least_height, least_height)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)

    def set_face(self, face: Face) -> None:
        if face != self.face:
            self.face = face
            self.setAccessibleName(f"{face.word}: {face.detail}")
            self.setAccessibleDescription(face.eye.value if face.eye else "")
            self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        face, box = self.face, QRectF(self.rect()).adjusted(2, 2, -2, -2)
        colour = QColor(face.colour)
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(
            QPen(
                colour, 3, Qt.PenStyle.DashLine if face.shape == "cross" else Qt.PenStyle.SolidLine
            )
        )
        painter.setBrush(colour.darker(300) if face.filled else QColor(theme.PANEL))
        painter.drawRoundedRect(box, 12, 12)
        radius = min(box.height() * 0.3, box.width() * 0.09)
        painter.save()
        painter.translate(box.left() + 1.45 * radius, box.center().y())
        painter.scale(radius, radius)
        _draw_shape(painter, face.shape, colour)
        painter.restore()
        text = box.adjusted(2.9 * radius, 0, -10, 0)
        if face.eye is not None:
            text.setRight(text.right() - 0.19 * box.width())
            draw_eye(painter, face.eye, QRectF(text.topRight(), box.bottomRight()))
        font = QFont(self.font())
        font.setBold(True)
        font.setPixelSize(100)
        widest = QFontMetricsF(font).horizontalAdvance(face.word)
        font.setPixelSize(max(8, int(min(0.44 * box.height(), 98 * text.width() / widest))))
        painter.setFont(font)
        upper = text.adjusted(0, 0, 0, -0.38 * box.height())
        lower = text.adjusted(0, 0.62 * box.height(), 0, 0)
        painter.drawText(upper, Qt.AlignmentFlag.AlignBottom, face.word)
        font.setBold(False)
        detail, wrapped = face.detail[:1].upper() + face.detail[1:], Qt.TextFlag.TextWordWrap
        largest = int(min(0.12 * box.height(), 0.05 * text.width()))
        for size in range(max(largest, _SMALLEST_PIXELS), _SMALLEST_PIXELS - 1, -1):
            font.setPixelSize(size)
            if QFontMetricsF(font).boundingRect(lower, wrapped, detail).height() <= lower.height():
                break
        painter.setFont(font)
        painter.setPen(QColor(theme.TEXT))
        painter.drawText(lower, wrapped, detail)


def _draw_shape(painter: QPainter, shape: str, colour: QColor) -> None:
    """Draw within the unit circle."""

    def around(count: int, radius: float, turn: float = 0.0) -> list[QPointF]:
        angles = (2 * math.pi * (n + turn) / count for n in range(count))
        return [QPointF(radius * math.cos(angle), radius * math.sin(angle)) for angle in angles]

    stroke = QPen(colour, 0.16, cap=Qt.PenCapStyle.RoundCap)
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(colour)
    if shape == "sun":
        painter.drawEllipse(QPointF(), 0.48, 0.48)
        painter.setPen(stroke)
        for inner, outer in zip(around(8, 0.7), around(8, 0.95), strict=True):
            painter.drawLine(inner, outer)
    elif shape == "moon":
        disc, bite = QPainterPath(), QPainterPath()
        disc.addEllipse(QPointF(), 90, 90)  # subtracting flattens curves, so it is done large
        bite.addEllipse(QPointF(45, -28), 76, 76)
        painter.scale(0.01, 0.01)
        painter.drawPath(disc.subtracted(bite))
    elif shape == "play":
        painter.drawPolygon(QPolygonF(around(3, 1.0)))
    elif shape == "bolt":
        corners = ((0.3, -1), (-0.6, 0.15), (-0.05, 0.15), (-0.3, 1), (0.6, -0.2), (0.05, -0.2))
        painter.drawPolygon(QPolygonF([QPointF(*corner) for corner in corners]))
    elif shape == "pause":
        for left in (-0.6, 0.15):
            painter.drawRect(QRectF(left, -0.7, 0.45, 1.4))
    elif shape == "warning":
        painter.drawPolygon(QPolygonF([QPointF(0, -0.9), QPointF(1, 0.8), QPointF(-1, 0.8)]))
        for top, height in ((-0.35, 0.65), (0.45, 0.18)):
            painter.fillRect(QRectF(-0.09, top, 0.18, height), QColor(theme.PANEL))
    elif shape == "stop":
        painter.drawPolygon(QPolygonF(around(8, 1.0, 0.5)))
        painter.fillRect(QRectF(-0.6, -0.15, 1.2, 0.3), QColor(theme.PANEL))
    else:
        painter.setPen(stroke)
        ends = around(4, 0.85, 0.5)
        painter.drawLine(ends[0], ends[2])
        painter.drawLine(ends[1], ends[3])
