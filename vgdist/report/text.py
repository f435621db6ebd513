"""Numbers and labels as text."""

from collections.abc import Mapping
from typing import Any

UNDETERMINED = "undetermined"


def number(value: Any, digits: int = 3) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        rounded = float(f"{value:.{digits}g}")
        return f"{rounded:,.0f}" if 10**digits <= abs(rounded) < 1e10 else f"{rounded:.{digits}g}"
    return "" if value is None else str(value)


def interval(value: float | None, low: float | None, high: float | None, spec: str = "") -> str:
    if value is None:
        return UNDETERMINED
    first, *ends = (
        format(x, spec) if spec else number(x) for x in (value, low, high) if x is not None
    )
    return f"{first} ({ends[0]} to {ends[1]})" if len(ends) == 2 else first


def coordinates(at: Mapping[str, Any]) -> str:
    return ", ".join(
        value if isinstance(value, str) else f"{name} = {number(value, 12)}"
        for name, value in at.items()
    )
