"""Stimuli, their markers, the protocol and vigilance. Nothing here has a clock or a file."""
