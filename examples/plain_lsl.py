"""Wait for the gate and announce one stimulus with LSL alone, as MATLAB or C++ would.

To try it, start `rtsleep demo --speed 5`, and then: python examples/plain_lsl.py demo
"""

import argparse
import json
import time

import pylsl

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("bed", help="the bed ID that rtsleep was started with")
bed = parser.parse_args().bed
about = pylsl.StreamInfo(f"rtsleep-stimulus-{bed}", "Markers", 1, 0, "string", "my-stimulator")
outlet = pylsl.StreamOutlet(about)
gate = pylsl.StreamInlet(pylsl.resolve_byprop("name", f"rtsleep-gate-{bed}")[0])
outlet.wait_for_consumers(30)  # a marker that is sent before the scorer listens is lost

while True:
    gate.flush()  # only a marker that comes from now on counts
    marker, _ = gate.pull_sample(timeout=1.5)
    if marker == ["OPEN"]:
        break
outlet.push_sample([json.dumps({"label": "tone", "seconds": 1, "electrical": False})])
print("Stimulus")
time.sleep(1)
outlet.push_sample([json.dumps({"ended": True})])  # needed only after stopping early
time.sleep(0.3)  # a marker is lost if its stream ends first
