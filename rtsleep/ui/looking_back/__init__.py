"""A record on the clock: its long charts, an epoch's EEG, the marks, and their window."""
