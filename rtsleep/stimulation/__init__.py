"""Stimuli, their markers and the protocol. Nothing here has a clock or a file."""
