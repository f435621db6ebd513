from dataclasses import dataclass


@dataclass(frozen=True)
class Controls:
    requests: tuple = ()


NO_CONTROLS = Controls()
study_controls = study_twist = None
