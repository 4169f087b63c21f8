"""The signal checks: what is measured, the thresholds, and the verdicts."""
