"""A trigger box on a pseudo-terminal. Under Wine, that is made a COM port."""

import os
import signal
import socket
import subprocess
import sys
import time
import uuid
from contextlib import suppress
from pathlib import Path


class Box:
    """The scorer opens `port`, and `heard` is all that it wrote."""

    def __init__(self):
        self._ours, self._theirs = os.openpty()
        os.set_blocking(self._ours, False)
        self.port, self._heard = os.ttyname(self._theirs), b""

    @property
    def heard(self):
        try:
            self._heard += os.read(self._ours, 4096)
        except BlockingIOError:
            time.sleep(0.01)
        return self._heard

    def take_bytes(self, takes):
        import termios

        termios.tcflow(self._theirs, termios.TCOON if takes else termios.TCOOFF)

    def close(self):
        if self._ours:
            os.close(self._ours)
            os.close(self._theirs)
        self._ours = None


class WineBox:
    """A `Box` that Linux's own Python keeps for us, by running this file."""

    def __init__(self):
        self.port = f"COM{1000 + uuid.uuid4().int % 9000}"
        this_file = Path(__file__).as_posix().removeprefix("Z:")
        with socket.create_server(("127.0.0.1", 0)) as server:
            server.settimeout(30)
            command = ["Z:/usr/bin/python3", this_file, self.port, str(server.getsockname()[1])]
            _start_on_linux(command)
            self._link = server.accept()[0]
        self._answers = self._link.makefile()

    @property
    def heard(self):
        return self._ask("listen")

    def take_bytes(self, takes):
        self._ask("go" if takes else "stop")

    def close(self):
        self._answers.close()
        self._link.close()

    def _ask(self, order):
        self._link.sendall(f"{order}\n".encode())
        return bytes.fromhex(self._answers.readline())


def _start_on_linux(command):
    """Not by `Popen`, which needs a handle that Wine does not have for such a process."""
    import _winapi

    line, start = subprocess.list2cmdline(command), subprocess.STARTUPINFO()
    _winapi.CreateProcess(None, line, None, None, False, 0, None, None, start)


def _keep_for_wine(name, tcp_port):
    box = Box()
    # Make it our controlling terminal. Else it becomes that of Wine's server, which is hung up on.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with suppress(PermissionError):
        os.setsid()
    os.close(os.open(box.port, os.O_RDWR))
    device = Path(os.environ["WINEPREFIX"], "dosdevices", name.lower())
    device.symlink_to(box.port)
    try:
        with socket.create_connection(("127.0.0.1", int(tcp_port))) as link:
            for order in link.makefile():
                if order != "listen\n":
                    box.take_bytes(order == "go\n")
                link.sendall(f"{box.heard.hex()}\n".encode())
    finally:
        device.unlink()


if __name__ == "__main__":
    _keep_for_wine(*sys.argv[1:])
