"""The report: one self-contained page about a session or a recording."""
