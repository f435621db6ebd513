"""The variance gamma model: its parameters, their checks and derived constants."""

import math
from dataclasses import dataclass, fields
from numbers import Real

from vgdist.errors import InputError

SHAPE_RANGE = (1e-9, 1e6)  # of T/nu, over which the quantiles are tested
MAGNITUDE_RANGE = (1e-30, 1e30)  # keeps squares of prices finite
MAX_EXPONENT = 200.0  # keeps exp(2·rate·T) and its like finite


def checked_number(name: str, value: object, *, positive: bool = False) -> float:
    """Return `value` as a float, refusing by name what no formula here can take."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} is {value!r} and must be a number.")
    smallest, largest = MAGNITUDE_RANGE
    if not abs(value) <= largest:  # type: ignore[operator]
        raise InputError(f"{name} is {value} and must be a finite number, at most {largest:g}.")
    number = float(value)
    if positive and number <= 0:
        raise InputError(f"{name} is {number:g} and must be positive.")
    if positive and number < smallest:
        raise InputError(f"{name} is {number:g} and must be at least {smallest:g}.")
    return number


def gamma_scales(theta: float, sigma: float, nu: float) -> tuple[float, float]:
    larger = nu * (math.sqrt(theta**2 + 2 * sigma**2 / nu) + abs(theta)) / 2
    smaller = sigma**2 * nu / 2 / larger  # the difference with |theta| would cancel
    return (larger, smaller) if theta >= 0 else (smaller, larger)


@dataclass(frozen=True, kw_only=True)
class Model:
    """S(t) = spot·exp(drift·t + P(t) − N(t)) up to `maturity`, in years.

    P and N are independent gamma processes of shape t/nu (Madan, Carr and Chang 1998).
    """

    theta: float
    sigma: float
    nu: float
    rate: float
    spot: float
    maturity: float
    dividend: float = 0.0

    def __post_init__(self) -> None:
        for field in fields(self):
            positive = field.name in ("sigma", "nu", "spot", "maturity")
            value = checked_number(field.name, getattr(self, field.name), positive=positive)
            object.__setattr__(self, field.name, value)
        if self._growth >= 1:
            raise InputError(
                f"(theta + sigma²/2)·nu is {self._growth:.4g} and must be below 1, or the asset "
                "has no mean. Lower nu, theta or sigma (a volatility of 20% is written 0.2)."
            )
        if not SHAPE_RANGE[0] <= self.shape <= SHAPE_RANGE[1]:
            raise InputError(
                f"maturity/nu is {self.shape:.4g} and must be between {SHAPE_RANGE[0]:g} and "
                f"{SHAPE_RANGE[1]:g}. Change maturity or nu; both are in years."
            )
        exponents = {"rate": self.rate, "dividend": self.dividend, "the drift": self.drift}
        for name, value in exponents.items():
            if abs(value) * self.maturity > MAX_EXPONENT:
                raise InputError(
                    f"{name} times maturity is {value * self.maturity:.4g} and must be within "
                    f"±{MAX_EXPONENT:g}, or prices overflow. Give maturity in years, and theta, "
                    "sigma and the rates as fractions."
                )

    @property
    def _growth(self) -> float:
        return (self.theta + self.sigma**2 / 2) * self.nu

    @property
    def drift(self) -> float:
        """ζ = r − q + ω, which makes the discounted asset a martingale."""
        return self.rate - self.dividend + math.log1p(-self._growth) / self.nu

    @property
    def shape(self) -> float:
        """β = T/ν, the gamma shape of P(T) and of N(T)."""
        return self.maturity / self.nu

    @property
    def scales(self) -> tuple[float, float]:
        """b₊ and b₋, the gamma scales of P and N."""
        return gamma_scales(self.theta, self.sigma, self.nu)

    @property
    def discount(self) -> float:
        return math.exp(-self.rate * self.maturity)


def likely_slips(model: Model) -> list[str]:
    """Warnings about valid values that are probably in the wrong unit."""
    usual = {"sigma": 2.0, "theta": 5.0, "rate": 0.5, "dividend": 0.5}
    slips = [
        f"{name} = {value:g} means {value:.0%} a year. For {value:g}%, write {value / 100:g}."
        for name, limit in usual.items()
        if abs(value := getattr(model, name)) > limit
    ]
    if model.maturity > 50:
        slips.append(f"maturity = {model.maturity:g} is read as years, not days or months.")
    return slips
