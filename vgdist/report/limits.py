"""For each cell and payoff: its price, and what its biases are measured from."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from vgdist.analysis.biases import Limit, limit_of, stacked
from vgdist.analysis.enclosures import enclose
from vgdist.analysis.facts import Facts, leading_rates
from vgdist.analysis.headline import best_price
from vgdist.report.references import ABSENT, ExactPrices, Reference
from vgdist.report.subject import subject_of

CONFIDENCE = 0.95


class Limits(NamedTuple):
    headlines: xr.Dataset
    limit: Limit
    # Over (cell, payoff, estimator): the leading term of the bias, where theory gives it.
    known_rate: np.ndarray
    has_log: np.ndarray


def find_limits(data: xr.Dataset, exact: ExactPrices, step: Callable[[], None]) -> Limits:
    """`step` is called after each cell and payoff."""
    subject = subject_of(data)
    values, variances = data["estimate"].values, data["path_variance"].values
    payoffs, names = (data[dim].values.tolist() for dim in ("payoff", "estimator"))
    levels, shape, asked = data["m"].values, values.shape[:-3], subject.cells(data)
    known_rate, has_log = np.full(values.shape[:-2], np.nan), np.zeros(values.shape[:-2], bool)
    rows: list[dict[str, Any]] = []
    limits = []
    for index in np.ndindex(shape):
        name, at = payoffs[index[-1]], asked.get(index[:-1])  # other cells hold only NaN
        facts = Facts() if at is None else subject.facts(name, at)
        enclosed = enclose(values[index], names, levels, facts)
        points = (at or {}).get("n", np.nan)
        headline = best_price(enclosed, variances[index], levels, points, facts, CONFIDENCE)

        if (declared := subject.payoffs[name].exact) is not None:
            known = Reference(declared, 0.0, "exact")
        else:
            known = exact.get(facts.contract, facts.model) if enclosed else ABSENT
        limit = Limit(values[index][0, 0] * np.nan, exact=known.price, exact_error=known.error)
        if facts.contract and headline.replicates > 1 and np.isnan(headline.noise):
            limit = Limit(limit.replicates, reason="too few paths decide the price")
        # An approximate sampler's own limit would hide its error.
        elif not (at and known.source == "exact" and subject.is_approximate(name, at)):
            limit = limit_of(enclosed, limit, facts, CONFIDENCE)
        limits.append(limit)
        rows.append(
            {f"headline_{key}": value for key, value in vars(headline).items()}
            | {"exact": known.price, "exact_error": known.error, "exact_status": known.source}
        )
        for i, estimator in enumerate(names):
            if form := facts.bias_form(estimator):
                known_rate[index][i], has_log[index][i] = (
                    form.rates[0],
                    len(leading_rates(form)) > 1,
                )
        step()
    dims = data["estimate"].dims[:-3]
    variables = {key: (dims, np.reshape([row[key] for row in rows], shape)) for key in rows[0]}
    return Limits(xr.Dataset(variables), stacked(limits, shape), known_rate, has_log)
