"""The parts of calibration: the marked EEG, the fit to each electrode, and the comparison."""
