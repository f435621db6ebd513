"""Numbers and labels as text."""

import math
from collections.abc import Mapping
from typing import Any

UNDETERMINED = "undetermined"


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would obey."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def number(value: Any, digits: int = 3) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        rounded = float(f"{value:.{digits}g}")
        return f"{rounded:,.0f}" if 10**digits <= abs(rounded) < 1e10 else f"{rounded:.{digits}g}"
    return "" if value is None else str(value)


def plus_minus(value: float | None, half_width: float | None) -> str:
    """The half-width rounded up to two digits, and the value to the same place."""
    if value is None:
        return ""
    if not half_width:
        return f"{value:.8g}" + ("" if half_width is None else " ± 0")
    half_width = max(half_width, 1e-14 * abs(value))
    places = 1 - math.floor(math.log10(half_width))
    half_width = math.ceil(round(half_width * 10.0**places, 6)) / 10.0**places
    if 0 <= places <= 10:
        return f"{value:z.{places}f} ± {half_width:.{places}f}"
    digits = max(0, math.floor(math.log10(abs(value))) + places) if value else 0
    return f"{value:.{digits}e} ± {half_width:.1e}"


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
