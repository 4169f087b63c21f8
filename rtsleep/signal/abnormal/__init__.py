"""Tells EEG that is neither wake nor natural sleep. docs/abnormal.md has the method."""
