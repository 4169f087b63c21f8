"""Starting live scoring: for `run` and `demo`, and for rtsleep with no command."""

import threading
from typing import TYPE_CHECKING

from rtsleep.cli import ending
from rtsleep.errors import RtsleepError

if TYPE_CHECKING:
    from rtsleep.live.running.job import Job


def start(job: "Job", headless: bool, stop: threading.Event) -> None:
    """Run a job in the terminal or behind a window."""
    if headless:
        from rtsleep.live.running.job import run_job
        from rtsleep.live.running.terminal import Terminal

        with Terminal() as terminal:
            run_job(job, terminal.show, stop)
        return
    from rtsleep.ui.display import require_display

    job.check()
    require_display("give --headless")
    from rtsleep.ui.flow import show_job

    if error := show_job(job, stop):
        raise RtsleepError(error)


def choose_and_start(study_id: str | None = None) -> None:
    """Choose a patient and a stream, or a recording, in a window, and score it."""
    stop = ending.stop_event()
    from rtsleep.files.config_file import load_config
    from rtsleep.live.transport import liblsl
    from rtsleep.records.patients import open_patient
    from rtsleep.ui.display import require_display

    config = load_config()
    require_display("use a command of rtsleep --help, such as rtsleep demo --headless")
    liblsl.configure(config.network.known_peers)
    patient = None if study_id is None else open_patient(study_id)
    from rtsleep.ui.flow import choose_and_score

    if error := choose_and_score(config, patient, stop):
        raise RtsleepError(error)
