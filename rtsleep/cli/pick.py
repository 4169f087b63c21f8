from rtsleep.cli import ending
from rtsleep.errors import RtsleepError


def command(study_id: str | None = None) -> None:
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
