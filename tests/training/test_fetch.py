import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from rtsleep import RtsleepError
from rtsleep.batch.workers import Workers
from rtsleep.files.hypnograms.read import read_hypnogram
from rtsleep.files.hypnograms.write import write_hypnogram
from rtsleep.training.datasets import Reading, load_nights
from rtsleep.training.fetch import fetch
from tests.commands import rtsleep


@pytest.fixture
def server(nights, tmp_path, monkeypatch):
    """PhysioNet's layouts on this machine. Files in `broken` are sent in part."""
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    write_hypnogram(read_hypnogram(nights / "subject0.hypnogram.tsv"), tmp_path / "stages.edf")
    signal, stages = (nights / "subject0.edf").read_bytes(), (tmp_path / "stages.edf").read_bytes()
    files = {"../escape.edf": signal, "recordings/../../SN001.edf": signal}
    for n in range(1, 4):
        files |= {
            f"sleep-cassette/SC40{n}1E0-PSG.edf": signal,
            f"sleep-cassette/SC40{n}1EC-Hypnogram.edf": stages,
        }
        files |= {f"recordings/SN00{n}.edf": signal, f"recordings/SN00{n}_sleepscoring.edf": stages}
    files["SHA256SUMS.txt"] = "".join(
        f"{hashlib.sha256(b).hexdigest()} {n}\n" for n, b in files.items()
    ).encode()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.lstrip("/")
            self.server.asked.append(name)
            self.send_response(200 if name in files else 404)
            content = files.get(name, b"")
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(self.server.broken.get(name, lambda whole: whole)(content))

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        running.asked, running.broken, running.url = (
            [],
            {},
            f"http://127.0.0.1:{running.server_port}",
        )
        threading.Thread(target=running.serve_forever, daemon=True).start()
        yield running
        running.shutdown()


@pytest.mark.parametrize(
    ("name", "subjects"), [("sleep-edf", ["SC401", "SC403"]), ("hmc", ["SN001", "SN003"])]
)
def test_a_download_goes_straight_into_training(server, tmp_path, name, subjects):
    result = rtsleep(
        "fetch", name, "--subjects", "1,3-4", "--url", server.url, "--out", tmp_path / "set"
    )
    assert "4 files" in result.stdout, result.stderr
    assert "no subject 4" in result.stderr
    nights = load_nights([tmp_path / "set"], Reading("spectral"), Workers(1))
    assert [(night.subject, night.stages[-1]) for night in nights] == [
        (subject, "REM") for subject in subjects
    ]


def test_a_broken_download_is_simply_run_again(server, tmp_path):
    server.broken = {
        "recordings/SN001.edf": lambda whole: whole[:999],
        "recordings/SN002.edf": lambda whole: whole[::-1],
    }
    with pytest.raises(RtsleepError, match="2 of 6 files"):
        fetch("hmc", tmp_path / "set", url=server.url)
    assert len(list((tmp_path / "set").rglob("*.*"))) == 4
    expected, server.broken, server.asked = ["SHA256SUMS.txt", *server.broken], {}, []
    assert len(fetch("hmc", tmp_path / "set", url=server.url)) == 6
    assert server.asked == expected


@pytest.mark.parametrize(
    ("name", "subjects", "path", "words"),
    [
        ("hcm", None, "", "did you mean 'hmc'"),
        ("hmc", "3-1", "", "--subjects"),
        ("hmc", "9", "", "from 1 to 3"),
        ("hmc", None, "/x", "could not be fetched"),
    ],
)
def test_mistakes_are_named(server, tmp_path, name, subjects, path, words):
    with pytest.raises(RtsleepError, match=words):
        fetch(name, tmp_path / "set", subjects, server.url + path)
