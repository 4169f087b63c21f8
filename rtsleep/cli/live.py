"""What `run` and `demo` share."""

import threading
from typing import TYPE_CHECKING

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
