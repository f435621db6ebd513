"""One price for a payoff, with a half-width that covers both the noise and the bias."""

import math
from dataclasses import asdict, dataclass, replace

import numpy as np
import xarray as xr

from vgdist.analysis import enclosures
from vgdist.analysis.enclosures import Enclosure
from vgdist.analysis.intervals import mean_interval
from vgdist.analysis.replicates import (
    ROUNDING,
    Array,
    labelled,
    moments,
    ordered,
    quiet,
    spread_over,
    student,
)
from vgdist.analysis.variance import points_per_replicate
from vgdist.contracts import Contract
from vgdist.errors import InputError
from vgdist.models.base import Model

NOT_A_PRICE = "stopping-level"
PROOF_PREMIUM = 1.25  # a proved interval is preferred until it is this much wider
FEWEST_PAYING, FEW_PAYING = 10, 100


@dataclass(frozen=True)
class Terms:
    """What is known about a payoff before any sampling."""

    contract: Contract | None = None
    model: Model | None = None
    dates: int | None = None
    regular: bool = True  # false if the sampler's own error also changes with m
    has_limit: bool = True  # false if m is just a parameter of the integrand


@dataclass(frozen=True)
class Headline:
    price: float = math.nan
    half_width: float = math.nan
    noise: float = math.nan
    bias_bound: float = math.nan
    bias: str = "undetermined"
    method: str = ""
    estimator: str = ""
    m: int = 0
    replicates: int = 0
    reason: str = ""
    warning: str = ""


def headline_price(
    estimate: xr.DataArray,
    path_variance: xr.DataArray,
    contract: Contract,
    model: Model,
    *,
    n: int | None = None,
    confidence: float = 0.95,
) -> xr.Dataset:
    """The price of one contract, from all its estimators and levels, as the report gives it.

    `half_width` is `noise` plus `bias_bound`; `bias` says whether that bound is "none", "proved" or
    "estimated". If no interval can be trusted, `half_width` is NaN, `reason` says why, and `price`
    is the deepest level's mean. Also gives `method`, `from_estimator`, `level`, `replicates` and
    `warning`.
    """
    data = ordered(estimate, "estimator", "m", "replicate")
    if "estimator" not in data.coords:
        raise InputError("the dimension estimator has no coordinate. Give it the names.")
    variances = spread_over(mean_interval(path_variance)["mean"], data)
    sizes = spread_over(points_per_replicate(data, n), data)[..., 0, 0]
    names, levels = list(data["estimator"].values), data["m"].values
    terms, values = Terms(contract, model, contract.dates), data.values
    found = [
        asdict(best_price(values[at], variances[at], names, levels, size, terms, confidence))
        for at, size in np.ndenumerate(sizes)
    ]
    renamed = {"estimator": "from_estimator", "m": "level"}
    columns = {renamed.get(key, key): [row[key] for row in found] for key in found[0]}
    return labelled(data, {key: np.reshape(rows, sizes.shape) for key, rows in columns.items()})


@quiet
def best_price(
    values: Array,
    path_variance: Array,
    names: list[str],
    levels: Array,
    n: float,
    terms: Terms,
    confidence: float,
) -> Headline:
    """`headline_price` for `values` over (estimator, level, replicate)."""
    counts = np.isfinite(values).sum(-1)
    rows = {name: i for i, name in enumerate(names) if name != NOT_A_PRICE and counts[i].any()}
    if not rows:
        return Headline(reason="no results yet")
    name = enclosures.preferred(rows, terms.contract)
    usable = _usable_levels(counts[rows[name]], levels, terms.dates)
    series = {other: values[row, usable] for other, row in rows.items()}
    variance, levels = float(path_variance[rows[name], usable[-1]]), levels[usable]

    deepest = series[name][-1]
    plain = _interval(Enclosure(name, "deepest level", "none", deepest, deepest[None]), confidence)
    plain = replace(plain, m=int(levels[-1]))
    if plain.replicates < 2:
        return _undetermined(plain, "one replicate gives no interval")
    if _is_worthless(terms):
        return plain
    paying = _paying_paths(plain.price, variance, n * plain.replicates, terms)
    if paying < FEWEST_PAYING:
        return _undetermined(replace(plain, noise=math.nan), _too_rare(plain.price, paying))

    found = _enclose(name, series, levels, terms, confidence)
    if isinstance(found, str):
        return _undetermined(plain, found)
    if plain.noise <= ROUNDING * abs(plain.price):  # replicates of a step function can coincide
        noise = (
            float(student(plain.replicates, confidence)) * (variance / n / plain.replicates) ** 0.5
        )
        found = replace(found, noise=noise, half_width=noise + found.bias_bound)
    if paying < FEW_PAYING:
        warning = f"only about {paying:.0f} paths decide the price, so the interval is rough."
        found = replace(found, warning=warning + " Raise n, or set importance_sampling = true.")
    return replace(found, m=plain.m)


def _usable_levels(counts: Array, levels: Array, dates: int | None) -> Array:
    """Indices of the levels with at least half as many replicates as the fullest one."""
    usable = np.flatnonzero(counts >= max(counts.max() / 2, min(counts.max(), 2)))
    exact = usable[levels[usable] >= (dates or np.inf)]
    return exact[[counts[exact].argmax()]] if exact.size else usable


def _enclose(
    name: str, series: dict[str, Array], levels: Array, terms: Terms, confidence: float
) -> Headline | str:
    """The interval for the price, or the reason why the bias has no bound."""
    deepest = series[name][-1]
    if levels[-1] >= (terms.dates or np.inf):
        return _interval(Enclosure(name, "every date", "none", deepest, deepest[None]), confidence)
    if len(levels) == 1 and not terms.has_limit:
        alone = Enclosure(name, "this level only", "unassessed", deepest, deepest[None])
        return _interval(alone, confidence)

    estimated = _extrapolated(name, series[name], levels, terms, confidence)
    bracket = enclosures.proved({other: values[-1] for other, values in series.items()})
    if bracket is None or not terms.regular:
        return estimated
    proved = _interval(bracket, confidence)
    if isinstance(estimated, str):
        return proved if math.isfinite(proved.half_width) else estimated
    contradicted = abs(estimated.price - proved.price) > proved.half_width
    cheap = proved.half_width <= PROOF_PREMIUM * estimated.half_width
    return proved if cheap or contradicted else estimated


def _extrapolated(
    name: str, values: Array, levels: Array, terms: Terms, confidence: float
) -> Headline | str:
    if len(levels) < 3:
        return "bounding the bias takes 3 levels, or exact low and high estimators"
    contract, model = terms.contract, terms.model
    if contract and model and terms.regular and (form := model.bias_form(contract, name)):
        found = enclosures.at_known_rate(name, values, levels, contract, form)
    else:
        found = enclosures.at_fitted_rate(name, values, levels, terms.dates)
    if isinstance(found, str):
        return found
    interval = _interval(found, confidence)
    return interval if interval.replicates >= 2 else "fewer than 2 replicates have every level"


def _interval(enclosure: Enclosure, confidence: float) -> Headline:
    """The hull of the ends' Student intervals, each widened for its skewness.

    The widening is the first Cornish–Fisher term of the t statistic. Rare payoffs and rare barrier
    crossings make replicates skewed, and the plain interval then falls short on one side.
    """
    statistics = np.vstack([enclosure.centre, enclosure.ends])
    statistics = statistics[:, np.isfinite(statistics).all(0)]
    size = statistics.shape[1]
    found = moments(statistics)
    scores = (statistics - found.mean[:, None]) / np.sqrt(found.variance)[:, None]
    skewness = np.abs(np.nan_to_num((scores * scores * scores).sum(-1) / size, posinf=0, neginf=0))
    normal = student(np.inf, confidence)
    quantile = student(size, confidence) + skewness * (2 * normal**2 + 1) / (6 * np.sqrt(size))
    distance = np.abs(found.mean - found.mean[0])[1:]
    half_width = float((distance + (quantile * found.standard_error)[1:]).max())
    bias_bound = float(distance.max())
    return Headline(
        price=float(found.mean[0]),
        half_width=half_width,
        noise=half_width - bias_bound,
        bias_bound=math.nan if enclosure.bias == "unassessed" else bias_bound,
        bias=enclosure.bias,
        method=enclosure.method,
        estimator=enclosure.estimator,
        replicates=size,
    )


def _undetermined(plain: Headline, reason: str) -> Headline:
    return replace(
        plain, half_width=math.nan, bias_bound=math.nan, bias="undetermined", reason=reason
    )


def _is_worthless(terms: Terms) -> bool:
    """Whether the terms alone make the payoff zero, so that 0 ± 0 is the truth."""
    contract, model = terms.contract, terms.model
    return bool(contract and model and contract.worthless(model))


def _paying_paths(mean: float, variance: float, paths: float, terms: Terms) -> float:
    """The number of equal payments that would give this mean and variance."""
    if variance <= (ROUNDING * mean) ** 2:
        return 0
    if terms.contract is None or terms.model is None:
        return math.inf  # a user's function may be signed, and then a small mean is not rare
    mean = min(mean, terms.contract.largest_payment * terms.model.discount - mean)
    return paths * mean**2 / (variance + mean**2)


def _too_rare(mean: float, paying: float) -> str:
    if paying == 0 and mean != 0:
        return "every path gave the same value, so the noise is unknown"
    count = "no path paid" if paying == 0 else f"only about {max(paying, 1):.0f} paths decide it"
    return f"{count}; raise n, or set importance_sampling = true"
