"""Time each kernel beside its peer on real epochs, and on the worst cases.

python -m tools.benchmarks.kernels RECORDING [--cpu]
"""

from collections.abc import Callable, Sequence
from functools import partial

import antropy
import numpy as np
from dtaidistance import dtw
from ts2vg import NaturalVG

from rtsleep.features import entropy, visibility
from rtsleep.features.sets import feature_set
from rtsleep.features.temporal import warping_distance
from rtsleep.signal.conditioning import Conditioner
from tools.benchmarks.timing import best, first_signal, recording_parser
from tools.public_data import run

Kernel = Callable[[np.ndarray], object]

PAIRS: dict[str, tuple[Kernel, Kernel]] = {
    "visibility degrees / ts2vg": (
        visibility.visibility_degrees,
        lambda x: NaturalVG().build(x, only_degrees=True).degrees,
    ),
    "penetrable degrees / ts2vg": (
        visibility.penetrable_degrees,
        lambda x: NaturalVG(penetrable_limit=1).build(x, only_degrees=True).degrees,
    ),
    "sample entropy / antropy": (
        lambda x: entropy.sample_entropy(x, 0.2 * x.std()),
        antropy.sample_entropy,
    ),
    "approximate entropy / antropy": (
        lambda x: entropy.approximate_entropy(x, 0.2 * x.std()),
        antropy.app_entropy,
    ),
    "DTW / dtaidistance (C)": (
        lambda x: warping_distance(x[:3000], x[::-1].copy()),
        lambda x: dtw.distance_fast(x, x[::-1].copy(), inner_dist="euclidean", use_pruning=False),
    ),
}


def milliseconds(
    kernels: Sequence[Kernel], epochs: Sequence[np.ndarray], clock: Callable[[], float]
) -> list[float]:
    """Each kernel's time for one epoch, from the best of seven passes over all of them."""

    def one_pass(kernel: Kernel) -> None:
        for epoch in epochs:
            kernel(epoch)

    times = best(*(partial(one_pass, kernel) for kernel in kernels), clock=clock, repeats=7)
    return [time / len(epochs) for time in times]


def main() -> None:
    arguments = recording_parser(__doc__).parse_args()
    raw, rate = first_signal(arguments.recording, least_seconds=60)
    signal = Conditioner(rate, feature_set("jain2021").band).push(raw[None])[1][0]
    timed = partial(milliseconds, clock=arguments.clock)
    epochs = signal[: len(signal) // 3000 * 3000].reshape(-1, 3000)
    epochs = list(epochs[:: max(len(epochs) // 20, 1)])
    ramp = np.linspace(-100, 100, 3000)
    worst = {"flat": 0 * ramp, "ramp": ramp, "bowl": ramp**2, "dome": -(ramp**2)}
    print(f"{'':32}{'ours ms':>9}{'peer ms':>9}{'ratio':>8}  equal  slowest worst case")
    for name, (ours, peer) in PAIRS.items():
        equal = all(np.allclose(ours(epoch), peer(epoch), rtol=1e-9) for epoch in epochs)
        own, other = timed([ours, peer], epochs)
        slowest, case = max((timed([ours], [x])[0], case) for case, x in worst.items())
        print(
            f"{name:32}{own:9.3f}{other:9.3f}{other / own:7.1f}x  {equal!s:7}{case} "
            f"{slowest:.2f} ms"
        )


if __name__ == "__main__":
    run(main)
