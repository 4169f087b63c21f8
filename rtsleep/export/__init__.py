"""Patients' records as a BIDS-EEG data set, with tables of the cohort. docs/export.md gives it."""
