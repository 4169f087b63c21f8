"""Recordings in every format, behind one interface. `opening.open_recording` is the way in."""
