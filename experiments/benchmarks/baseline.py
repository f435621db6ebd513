"""What speed is measured against: the gamma bridge as a careful NumPy and SciPy user writes it.

One Asian call, the trapezoid estimator, one level, one core.
"""

import numpy as np
from scipy import special
from scipy.stats import qmc

from vgdist import Model

MODEL = Model(theta=-0.2859, sigma=0.1927, nu=0.2505, rate=0.0548, spot=100, maturity=0.40504)
STRIKE = 100.0


def payoffs(uniforms: np.ndarray) -> np.ndarray:
    n, m = len(uniforms), uniforms.shape[1] // 2
    u, gammas = uniforms.reshape(n, m, 2), np.zeros((n, m + 1, 2))
    gammas[:, m] = special.gammaincinv(MODEL.shape, u[:, 0]) * MODEL.scales
    step = m
    while step > 1:
        count, shape = m // step, MODEL.shape * step / (2 * m)
        left, right = gammas[:, :-1:step], gammas[:, step::step]
        share = special.betaincinv(shape, shape, u[:, count : 2 * count])
        gammas[:, step // 2 :: step] = left + (right - left) * share
        step //= 2
    times = np.linspace(0, MODEL.maturity, m + 1)
    path = MODEL.spot * np.exp(MODEL.drift * times + gammas[..., 0] - gammas[..., 1])
    return MODEL.discount * np.maximum(np.trapezoid(path, dx=1 / m) - STRIKE, 0)


def with_scipy(n: int, m: int) -> float:
    return float(payoffs(qmc.Sobol(2 * m, rng=1).random(n)).mean())


def with_qmcpy(n: int, m: int) -> float:
    """The same integrand, on QMCPy's scrambled Sobol' points."""
    import qmcpy

    points = qmcpy.DigitalNetB2(2 * m, seed=1)
    integrand = qmcpy.CustomFun(qmcpy.Uniform(points), payoffs)
    return float(integrand.f(points(n)).mean())
