"""Stimuli, scoring around them, and the protocol. Nothing here has a clock, thread or file."""
