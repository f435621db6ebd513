"""The entries of a study's payoff axis."""

from dataclasses import dataclass
from typing import Any

from vgdist.contracts import Contract


@dataclass(frozen=True)
class Entry:
    label: str  # of its table
    output: str | None
    terms: dict[str, Any]  # all the keys of its table
    contract: Contract | None
    dates: int | None
    importance_sampling: bool
    is_integrand: bool
