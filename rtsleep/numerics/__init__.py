"""Sums and spectra for the kernels, computed sixteen numbers at a time. Nothing here knows EEG."""

# Before numba is imported here, so that a missing Windows runtime gets its plain error.
import rtsleep.system.compiled  # noqa: F401
