"""A Python process on a test host, which evaluates what it is sent.

It knows the rig, `GateClient`, and `AWAKE`: twenty minutes of synthetic wake at 128 Hz.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

_PRELUDE = """
import threading, time
import numpy as np
from pylsl import local_clock
from rtsleep import GateClient
from rtsleep.signal.synthetic import synthetic_eeg
from tools.simulation.rig import Amplifier, Markers
AWAKE = synthetic_eeg([("W", 40)], 128)
"""


class Puppet:
    """`prefix` puts it on a host."""

    def __init__(self, prefix: list[str], lsl_config: Path) -> None:
        root = Path(__file__).resolve().parents[2]
        self._process = subprocess.Popen(
            [*prefix, sys.executable, "-m", "tools.simulation.puppet"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            cwd=root,
            env={**os.environ, "LSLAPICFG": str(lsl_config)},
        )

    def do(self, statements: str) -> None:
        self._call("exec", statements)

    def ask(self, expression: str) -> Any:
        time.sleep(0.02)  # it is mostly asked in a loop
        return self._call("eval", expression)

    def kill(self) -> None:
        self._process.kill()
        self._process.communicate()

    def _call(self, mode: str, code: str) -> Any:
        print(json.dumps([mode, code]), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())


def _serve() -> None:
    names: dict[str, Any] = {}
    exec(_PRELUDE, names)
    for line in sys.stdin:
        mode, code = json.loads(line)
        print(json.dumps(eval(compile(code, "order", mode), names)), flush=True)
    os._exit(0)


if __name__ == "__main__":
    _serve()
