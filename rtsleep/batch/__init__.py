"""Whole jobs on files: scoring, extracting features, folders and workers."""
