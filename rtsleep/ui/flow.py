"""From one window to the next: which patient, which stream, and then the bedside."""

import threading

from rtsleep.config import Config
from rtsleep.errors import RtsleepError, describe
from rtsleep.live.running.job import Job
from rtsleep.records.patients import Patient
from rtsleep.ui.bedside.station import Station
from rtsleep.ui.parts import theme
from rtsleep.ui.start.first_screen import FirstScreen
from rtsleep.ui.start.picker import Picker

_START_WINDOW = (1000, 640)


def choose_and_score(config: Config, patient: Patient | None, stop: threading.Event) -> str:
    """Until the user leaves. With a `patient`, that is not asked. Gives the last job's error."""
    theme.application()
    problem = ""
    while (job := _choose(config, patient, problem, stop)) is not None:
        patient, problem = None, ""
        try:
            station = _score(job, stop, may_leave=True)
        except (RtsleepError, OSError) as error:
            problem = describe(error)
            continue
        if not station.wants_another:
            return station.error
    return ""


def show_job(job: Job, stop: threading.Event) -> str:
    """Run a job behind the window until it is closed. Gives the job's error, if it had one."""
    theme.application()
    return _score(job, stop, may_leave=False).error


def _choose(
    config: Config, patient: Patient | None, problem: str, stop: threading.Event
) -> Job | None:
    asks = patient is None
    while not stop.is_set():
        if asks:
            first = FirstScreen(config)
            first.problem.tell(problem or first.problem.text())
            theme.fit_to_screen(first, *_START_WINDOW)
            theme.run_until_closed(first, stop)
            if not first.wants_picker:
                return first.job
            patient = first.patient
        picker = Picker(config, patient)
        theme.fit_to_screen(picker, *_START_WINDOW)
        theme.run_until_closed(picker, stop)
        if not picker.goes_back:
            return picker.job
        asks = True
    return None


def _score(job: Job, stop: threading.Event, may_leave: bool) -> Station:
    station = Station(job, may_leave=may_leave)
    try:
        theme.fit_to_screen(station.window, *theme.SCREEN)
        theme.run_until_closed(station.window, stop)
    finally:
        station.close()
    return station
