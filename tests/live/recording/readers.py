import sys

import edfio
import numpy as np


def by_every_reader(path):
    """The first channel in µV, on which edfio, MNE and pyedflib agree."""
    import mne

    others = [1e6 * mne.io.read_raw_edf(path, verbose="error").get_data()[0]]
    samples = edfio.read_edf(path, lazy_load_data=False).signals[0].data
    if sys.version_info < (3, 13):  # pyedflib has no wheel for later ones
        import pyedflib

        others.append(samples)
        with pyedflib.EdfReader(str(path)) as reader:
            samples = reader.readSignal(0)
    for other in others:
        np.testing.assert_allclose(other[: len(samples)], samples, atol=1e-3)
    return samples
