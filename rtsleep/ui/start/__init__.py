"""The windows before the bedside: which patient, and which stream."""
