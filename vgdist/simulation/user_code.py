"""The user's own functions, run from the source that the study recorded."""

import functools
import hashlib
import linecache
import sys
import traceback
import types
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from vgdist.errors import InputError, RunError
from vgdist.numerics.elementary import scaled_exp
from vgdist.points.randomization import Block
from vgdist.samplers.base import make_sampler
from vgdist.samplers.tree import Tree
from vgdist.simulation.passes import bridge_of
from vgdist.simulation.walks import block_width
from vgdist.study.study import Cell, Study


@functools.lru_cache(maxsize=64)
def _module(source: str, file: str) -> types.ModuleType:
    module = types.ModuleType(f"vgdist_user_{hashlib.sha256(source.encode()).hexdigest()[:12]}")
    sys.modules[module.__name__] = module  # dataclasses and pickle look their module up
    linecache.cache[file] = (len(source), None, source.splitlines(keepends=True), file)
    exec(compile(source, file, "exec"), module.__dict__)
    return module


def _describe(error: BaseException, file: str) -> str:
    frames = [
        frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file
    ]
    line = f" at {file}, line {frames[-1].lineno}" if frames else ""
    return f"{type(error).__name__}{line}: {error}"


def load_function(study: Study, label: str) -> Callable[..., Any]:
    payoff = study.payoffs[label]
    file, _, name = str(payoff.function).rpartition(":")
    try:
        function = getattr(_module(str(payoff.source), file), name, None)
    except (Exception, SystemExit) as error:
        problem = _describe(error, file)
        raise InputError(f"[payoffs.{label}]: loading {file} raised {problem}. Mend it.") from None
    if not callable(function):
        raise InputError(f"[payoffs.{label}]: {file} has no function {name!r}. Check the name.")
    return function


class UserPayoff:
    """One level of a `python` payoff or a general integrand."""

    def __init__(self, study: Study, cell: Cell, label: str, level: int) -> None:
        self.label, self.level, self.model = label, level, cell.model
        self.section = section = study.payoffs[label]
        self.function = load_function(study, label)
        self.sampler = None
        if section.kind == "integrand":
            self.dimension = section.uniforms_per_step * level
            model = asdict(cell.model) if cell.model else {}
            self.parameters = {"sampler": cell.sampler, **model, **section.parameters}
        else:
            assert cell.model is not None
            tree = Tree(*bridge_of(section.monitoring, level), cell.model.maturity)
            options = study.sampling.sampler_options
            self.sampler = make_sampler(
                cell.model.samplers[cell.sampler], cell.model.process, tree, options
            )
            self.dimension = self.sampler.dimension
        self.width = block_width(self.dimension / 4, cell.n)

    def values(self, block: Block, count: int) -> np.ndarray:
        """Discounted values as [1, path]; the user's function sees the first `count` paths."""
        if self.sampler is None or self.model is None:
            uniforms = block.coordinates(self.dimension)[:, :count].T
            return self._call(block, count, uniforms, self.level, dict(self.parameters))
        times = self.sampler.grid.times.copy()
        growth = self.sampler.values(block) + self.model.drift * times[:, None]
        spots = scaled_exp(growth, self.model.spot)[:, :count].T
        payments = self._call(block, count, spots, times, **self.section.parameters)
        return payments * self.model.discount

    def _call(self, block: Block, count: int, /, *arguments: Any, **keywords: Any) -> np.ndarray:
        function = str(self.section.function)
        place = f"[payoffs.{self.label}] {function}, at m = {self.level}"
        try:
            returned = np.asarray(self.function(*arguments, **keywords))
        except (Exception, SystemExit) as error:
            raise RunError(
                f"{place}, raised {_describe(error, function.rpartition(':')[0])}"
            ) from None
        if returned.shape != (count,) or returned.dtype.kind not in "biuf":
            raise RunError(
                f"{place}, returned {returned.dtype} values of shape {returned.shape}. "
                f"Return one real number for each row: shape ({count},)."
            )
        for row in np.flatnonzero(~np.isfinite(returned))[:1]:
            raise RunError(
                f"{place}, returned {returned[row]} for point {block.first + row}. "
                "Return finite numbers."
            )
        values = np.zeros((1, block.width))
        values[0, :count] = returned
        return values
