"""Patients' records as a BIDS-EEG data set, with tables of the cohort. docs/files.md gives it."""
