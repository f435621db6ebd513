"""Numbers with only the digits that their uncertainty supports, and text that is safe to print."""

import math


def plus_minus(value: float | None, half_width: float | None) -> str:
    """The half-width rounded up to two digits, and the value to the same place."""
    if value is None:
        return ""
    if half_width is None:
        return f"{value:.8g}"
    if not 0 < half_width < math.inf:
        return f"{value:.8g} ± {half_width:g}"
    half_width = max(half_width, 1e-14 * abs(value), 1e-300)
    places = 1 - math.floor(math.log10(half_width))
    half_width = math.ceil(round(half_width * 10.0**places, 6)) / 10.0**places
    if 0 <= places <= 12:
        return f"{value:z.{places}f} ± {half_width:.{places}f}"
    if places > 0 and abs(value) >= 0.01:
        return f"{value:.{places}f} ± {half_width:.1e}"
    digits = max(0, math.floor(math.log10(abs(value))) + places) if value else 0
    return f"{value:.{digits}e} ± {half_width:.1e}"


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would obey."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
