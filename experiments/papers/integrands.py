"""General integrands from the papers. Each maps a row of uniforms to one value."""

from typing import Any

import numpy as np

from vgdist.paths import gamma_paths, vg_paths

_CLOCK_OF = {"bgss": "sequential", "bgbs": "bridge", "bg-pcas": "pcas", "bg-pcab": "pcab"}


def mean_sojourn(uniforms: np.ndarray, m: int, parameters: dict[str, Any]) -> np.ndarray:
    """One server and m customers, with gamma gaps and services given as [mean, variance]."""

    def running_totals(columns: np.ndarray, mean: float, variance: float) -> np.ndarray:
        customers, method = np.arange(1, m + 1), parameters["method"]
        return gamma_paths(columns, customers, nu=variance / mean**2, mean=mean, method=method)

    arrivals = running_totals(uniforms[:, ::2], *parameters["gap"])
    work = running_totals(uniforms[:, 1::2], *parameters["service"])
    earlier_work = np.pad(work[:, :-1], ((0, 0), (1, 0)))
    departures = work + np.maximum.accumulate(arrivals - earlier_work, axis=1)
    return (departures - arrivals).mean(axis=1)


def gamma_mean(uniforms: np.ndarray, m: int, parameters: dict[str, Any]) -> np.ndarray:
    """The mean of the gamma clock at m equal steps, built as the study's sampler builds it."""
    times, method = np.arange(1, m + 1) / m, _CLOCK_OF[parameters["sampler"]]
    return gamma_paths(uniforms, times, nu=parameters["nu"], method=method).mean(axis=1)


def vg_mean(uniforms: np.ndarray, m: int, parameters: dict[str, Any]) -> np.ndarray:
    """The mean of the variance gamma process at m equal steps."""
    terms = {key: parameters[key] for key in ("theta", "sigma", "nu", "sampler")}
    return vg_paths(uniforms, np.arange(1, m + 1) / m, **terms).mean(axis=1)
