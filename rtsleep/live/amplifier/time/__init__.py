"""One model of a stream's time. It is pure: it is handed every clock that it reads."""
