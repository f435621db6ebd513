"""An integrand of one's own: Euler's and Milstein's schemes for dX = μX dt + σX dW on [0, 1]."""

import numpy as np

from vgdist.paths import brownian_paths


def strong_errors(uniforms: np.ndarray, m: int, parameters: dict) -> dict[str, np.ndarray]:
    """Each scheme's distance at time 1 from the solution on the same path, with X(0) = 1."""
    mu, sigma, step = parameters["mu"], parameters["sigma"], 1 / m
    w = brownian_paths(uniforms, np.arange(1, m + 1) * step)  # a bridge, so levels share a path
    moves = np.diff(w, prepend=0)
    euler = 1 + mu * step + sigma * moves
    milstein = euler + sigma**2 / 2 * (moves**2 - step)
    solution = np.exp(mu - sigma**2 / 2 + sigma * w[:, -1])
    return {
        "euler": abs(euler.prod(axis=1) - solution),
        "milstein": abs(milstein.prod(axis=1) - solution),
    }
