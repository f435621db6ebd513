"""`dirbs`: sticks given to distinct random steps (Kaishev and Dimitrova 2009, figure 1).

Approximate: true jumps can share a step, so the law is right only as m grows well past k*.
"""

import functools

import numpy as np

from vgdist.numerics.jit import kernel
from vgdist.samplers.base import Increments, Uniforms
from vgdist.samplers.jumps import Jumps
from vgdist.samplers.stick_count import stick_counts
from vgdist.samplers.sticks import StickBreaking


class DirichletBridge(StickBreaking):
    @functools.cached_property
    def counts(self) -> tuple[int, ...]:
        counts = stick_counts(self.process, self.options, "dirbs")
        return tuple(min(count, len(self.grid) - 1) for count in counts)

    def increments(self, uniforms: Uniforms) -> Increments:
        up, down = self.jumps(uniforms)
        return self._place(up), self._place(down)

    def _place(self, jumps: Jumps) -> np.ndarray:
        out = np.zeros((len(self.grid), jumps.sizes.shape[1]))
        if self.grid.equal:
            _shuffle_in(*jumps, np.arange(len(out)), np.empty(len(out), np.int64), out)
        else:
            _draw_by_width(*jumps, self.grid.widths, np.empty(len(out)), out)
        return out


@kernel
def _shuffle_in(
    sizes: np.ndarray, u: np.ndarray, free: np.ndarray, picks: np.ndarray, out: np.ndarray
) -> None:
    """A partial Fisher–Yates shuffle, undone after each path so that its cost follows k*."""
    steps, count = len(out), len(sizes)
    for path in range(out.shape[1]):
        for k in range(count):
            picks[k] = min(k + int(u[k, path] * (steps - k)), steps - 1)
            out[free[picks[k]], path] = sizes[k, path]
            free[picks[k]] = free[k]
        for k in range(count):
            free[picks[k]] = picks[k]


@kernel
def _draw_by_width(
    sizes: np.ndarray, u: np.ndarray, widths: np.ndarray, free: np.ndarray, out: np.ndarray
) -> None:
    """On unequal steps, each stick takes a free step with a chance in proportion to its width."""
    for path in range(out.shape[1]):
        total = 0.0
        for step in range(len(out)):
            free[step] = widths[step]
            total += widths[step]
        for k in range(len(sizes)):
            left, chosen = u[k, path] * total, 0
            for step in range(len(out)):
                if free[step] > 0:
                    chosen = step
                    left -= free[step]
                    if left <= 0:
                        break
            out[chosen, path] = sizes[k, path]
            total -= free[chosen]
            free[chosen] = 0.0
