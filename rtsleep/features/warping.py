"""Dynamic time warping."""

import numpy as np

from rtsleep.system.compiled import comparing_kernel


@comparing_kernel
def warping_distance(first: np.ndarray, second: np.ndarray) -> float:
    """The least sum of absolute differences along any warping path, with no window.

    The cells of an anti-diagonal do not depend on each other, so they run in vector lanes.
    """
    rows, columns = len(first), len(second)
    backwards = second[::-1].copy()
    diagonals = np.full((3, rows + 2), np.inf)
    diagonals[0, 1] = abs(first[0] - second[0])
    for diagonal in range(1, rows + columns - 1):
        low, high = max(0, diagonal - columns + 1), min(rows, diagonal + 1)
        new = diagonals[diagonal % 3, low + 1 :]
        last, before = diagonals[(diagonal + 2) % 3, low:], diagonals[(diagonal + 1) % 3, low:]
        x, y = first[low:], backwards[columns - 1 - diagonal + low :]
        for cell in range(high - low):
            new[cell] = abs(x[cell] - y[cell]) + min(last[cell], last[cell + 1], before[cell])
    return diagonals[(rows + columns - 2) % 3, rows]
