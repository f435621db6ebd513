"""Numbers printed with only the digits that their uncertainty supports."""

import math


def plus_minus(value: float, uncertainty: float) -> str:
    """The value to the second digit of its uncertainty, which is rounded up."""
    if not 0 < uncertainty < math.inf:
        return f"{value:.12g} ± {uncertainty:g}"
    places = 1 - math.floor(math.log10(uncertainty))
    rounded_up = math.ceil(uncertainty * 10.0 ** min(places, 300)) / 10.0 ** min(places, 300)
    if 0 <= places <= 12:
        return f"{value:.{places}f} ± {rounded_up:.{places}f}"
    digits = max(places + math.floor(math.log10(abs(value) or uncertainty)), 0)
    return f"{value:.{min(digits, 16)}e} ± {rounded_up:.1e}"
