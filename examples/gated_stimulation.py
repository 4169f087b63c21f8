"""Give a short stimulus every two seconds, but only while the patient is awake.

To try it, start `rtsleep demo --speed 5`, and then:
python examples/gated_stimulation.py --bed demo
"""

import argparse
import time

from rtsleep import GateClient

LABEL, SECONDS = "example", 0.1  # your stimulus's name in the log, and how long it lasts


def stimulate(number: int) -> None:
    """Put your own stimulus here: a sound, or one pulse."""
    print(f"\aStimulus {number} at {time.strftime('%H:%M:%S')}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bed", help="the bed ID that rtsleep was started with, if any")
    parser.add_argument("--patient", help="the study ID; without it, the first patient heard")
    parser.add_argument("--count", type=int, default=20, help="how many stimuli to give")
    parser.add_argument(
        "--electrical", action="store_true", help="it leaves an artefact in the EEG"
    )
    arguments = parser.parse_args()
    given = 0
    with GateClient(arguments.bed, arguments.patient) as gate:
        while given < arguments.count:
            if not gate.wait_until_open(timeout=3):
                print(f"Waiting: {gate.reason}", flush=True)
                continue
            if gate.stimulus(LABEL, SECONDS, electrical=arguments.electrical):
                given += 1
                stimulate(given)
            time.sleep(2)


if __name__ == "__main__":
    main()
