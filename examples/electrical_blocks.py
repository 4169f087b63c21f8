"""Run a current in blocks that begin only while the patient is awake, and stop when told to.

Vagus stimulation, 30 s on and 30 s off:  --on 30 --off 30 --count 40
Direct current, 20 min in one piece:      --on 1200 --count 1
To try it, start `rtsleep demo --speed 1`, and add --bed demo. A faster demo ends each block early.
"""

import argparse
import time

from rtsleep import GateClient


def switch(on: bool) -> None:
    """Put your stimulator's own start and stop here."""
    print("Current on" if on else "Current off", flush=True)


def wait_for_permission(gate: GateClient, seconds: float) -> None:
    while not gate.stimulus("current", seconds, electrical=True):
        if not gate.wait_until_open(timeout=3):
            print(f"Waiting: {gate.reason}", flush=True)
        time.sleep(0.5)


def run_block(gate: GateClient, seconds: float) -> None:
    end = time.monotonic() + seconds
    try:
        switch(True)
        while time.monotonic() < end and gate.is_open:  # a hold or a lost stream ends it early
            time.sleep(0.05)
    finally:
        switch(False)
        gate.stimulus_ended()  # only now, and not if switching off failed
    if time.monotonic() < end - 0.1:
        print(f"Stopped early: {gate.reason}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bed", help="the bed ID that rtsleep was started with, if any")
    parser.add_argument("--patient", help="the study ID; without it, the first patient heard")
    parser.add_argument("--on", type=float, default=30, help="seconds of current, ramps included")
    parser.add_argument("--off", type=float, default=30, help="seconds of pause, at least")
    parser.add_argument("--count", type=int, default=40, help="how many blocks to give")
    arguments = parser.parse_args()
    with GateClient(arguments.bed, arguments.patient) as gate:
        for number in range(arguments.count):
            time.sleep(arguments.off if number else 0)
            wait_for_permission(gate, arguments.on)
            run_block(gate, arguments.on)


if __name__ == "__main__":
    main()
