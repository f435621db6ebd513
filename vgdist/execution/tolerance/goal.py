"""What a study is asked to reach."""

from dataclasses import dataclass

from vgdist.errors import InputError
from vgdist.models.limits import checked_number
from vgdist.study import Study

FINEST_RATE_TOLERANCE = 0.01  # No rate is ever stated to better than half of this.


@dataclass(frozen=True)
class Goal:
    """The tolerances, and the report that they refer to. `run` describes each field."""

    tolerance: float | None = None
    rate_tolerance: float | None = None
    max_cpu_seconds: float | None = None
    level: str | None = None
    step: str | None = None
    fit_from: float | None = None
    fit_to: float | None = None

    def __post_init__(self) -> None:
        for name in ("tolerance", "rate_tolerance", "max_cpu_seconds"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, checked_number(name, value, positive=True))
        if self.rate_tolerance is not None and self.rate_tolerance < FINEST_RATE_TOLERANCE:
            raise InputError(
                f"rate_tolerance is {self.rate_tolerance:g} and must be at least "
                f"{FINEST_RATE_TOLERANCE:g}, since rounding can hide below that. Raise it."
            )
        if self.max_cpu_seconds is not None and not self.is_set:
            raise InputError(
                "max_cpu_seconds limits a study to a tolerance. Add --tolerance or "
                "--rate-tolerance, or remove it; `vgdist plan` gives a fixed study's cost."
            )

    @property
    def is_set(self) -> bool:
        return self.tolerance is not None or self.rate_tolerance is not None

    def level_key(self, study: Study) -> str:
        """The key along which the report takes its limits."""
        return self.level or self.step or study.level or study.step or "m"
