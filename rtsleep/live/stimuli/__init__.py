"""Stimuli at the bedside: hearing of them, granting them, and remembering the doses."""
