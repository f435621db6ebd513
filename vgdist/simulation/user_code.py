"""The user's own functions and classes, run from what the study recorded."""

import copy
import functools
import inspect
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from numbers import Integral
from typing import Any

import numpy as np

from vgdist import plugins
from vgdist.errors import RunError
from vgdist.models import SamplerEntry
from vgdist.numerics.elementary import scaled_exp
from vgdist.plugins.code import describe
from vgdist.points.own import OwnPoints
from vgdist.points.randomization import Block
from vgdist.samplers.base import make_sampler
from vgdist.samplers.own import OwnSampler
from vgdist.samplers.tree import Tree
from vgdist.simulation.passes import bridge_of
from vgdist.simulation.simulator import Output, Simulator
from vgdist.simulation.walks import block_width
from vgdist.study.entries import Entry
from vgdist.study.payoff_table import MAX_DIMENSION
from vgdist.study.study import Cell, Study

# Each call of a user's function has Python's overhead, so it gets more paths than a kernel does.
_WIDER_BLOCKS = 4


def sampler_of(study: Study, cell: Cell) -> SamplerEntry:
    assert cell.model is not None
    if cell.sampler not in study.code:
        return cell.model.sampler_entry(cell.sampler)
    record = study.code[cell.sampler]
    make = record.code.load()
    if issubclass(make, plugins.Sampler):
        with plugins.blaming(make):
            make = functools.partial(OwnSampler, owner=make(cell.model))
    return SamplerEntry(make, **dict(record.sampler or ()))


def point_set_of(code: plugins.Code | None) -> Any:
    if code is None:
        return None
    found = code.load()
    return functools.partial(OwnPoints, found) if issubclass(found, plugins.PointSet) else found


class _Function:
    """One function with one set of parameters, at one level. Its entries differ only in output."""

    def __init__(self, entries: Sequence[Entry], level: int) -> None:
        self.entries, first = entries, entries[0]
        self.code, self.names = first.code, first.table.outputs
        self.function = self.code.load()
        self.place = f"[payoffs.{first.label}] {self.code.reference}, at m = {level}"
        self.place += "".join(f", {key} = {value}" for key, value in first.swept.items())

    def attempt(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
        try:
            return function(*arguments, **keywords)
        except (Exception, SystemExit) as error:
            raise RunError(f"{self.place}, raised {describe(error)}") from None

    def outputs(
        self, first_point: int, rows: np.ndarray, /, *more: Any, **keywords: Any
    ) -> list[Any]:
        """For each entry, one value for each row. The rows are the points from `first_point` on."""
        returned = self.attempt(self.function, rows, *more, **keywords)
        names = list(returned) if isinstance(returned, Mapping) else None
        if names is None and self.names is None:
            return [self._checked(returned, "", first_point, len(rows))]
        if names is None or self.names is None or not set(self.names) <= set(names):
            found = "one array" if names is None else f"the outputs {names}"
            remedy = "Remove the key outputs" if names is None else f"Write outputs = {names}"
            raise RunError(
                f"{self.place}, returned {found}, and the study expects "
                f"{list(self.names or ()) or 'one array'}. {remedy}."
            )
        return [
            self._checked(returned[entry.output], f" as {entry.output}", first_point, len(rows))
            for entry in self.entries
        ]

    def _checked(self, given: Any, output: str, first_point: int, count: int) -> np.ndarray:
        returned = self.attempt(np.asarray, given)
        if returned.shape != (count,) or returned.dtype.kind not in "biuf":
            raise RunError(
                f"{self.place}, returned {returned.dtype} values of shape {returned.shape}"
                f"{output}. Return one real number for each row: shape ({count},)."
            )
        if len(faulty := np.flatnonzero(~np.isfinite(returned))):
            raise RunError(
                f"{self.place}, returned {returned[faulty[0]]}{output} for point "
                f"{first_point + faulty[0]}. Return finite numbers."
            )
        return np.array(returned, dtype=float)  # The function may use its own array again.


class FunctionSimulator(Simulator):
    """The user's functions at one level. They take an array with one row for each path."""

    @abstractmethod
    def rows(self, block: Block, count: int) -> np.ndarray:
        """The functions' first argument, for the first `count` points of a block."""

    @abstractmethod
    def apply(self, rows: np.ndarray, first_point: int = 0) -> list[np.ndarray]:
        """For each output, one value for each row."""

    def values(self, block: Block, count: int) -> list[np.ndarray]:
        padded = []
        for output in self.apply(self.rows(block, count), block.first):
            padded.append(np.zeros((1, block.width)))
            padded[-1][0, :count] = output
        return padded


class Integrands(FunctionSimulator):
    """The outputs of one general integrand, at one level."""

    def __init__(
        self, study: Study, cell: Cell, entries: Sequence[Entry], level: int, position: int
    ) -> None:
        self.first_level, self.function = level, _Function(entries, level)
        self.outputs = [Output(entry.name, "discrete", [position]) for entry in entries]
        model = asdict(cell.model) if cell.model else {}
        self.parameters = {"sampler": cell.sampler, **model}
        if isinstance(study.sampling.epsilon, tuple):
            self.parameters["epsilon"] = cell.sampler_options.epsilon
        self.parameters |= entries[0].parameters
        self.dimension = self._dimension(entries[0])
        self.width = block_width(self.dimension / _WIDER_BLOCKS, cell.n)

    def _dimension(self, entry: Entry) -> int:
        given, level = entry.table.dimension, self.first_level
        if not isinstance(given, str):
            return given or entry.table.uniforms_per_step * level
        function = entry.code.load(given)
        arguments = level, copy.deepcopy(self.parameters)
        wanted = len(inspect.signature(function).parameters)
        count = self.function.attempt(function, *arguments[:wanted])
        if not (isinstance(count, Integral) and 1 <= int(count) <= MAX_DIMENSION):
            raise RunError(
                f"{self.function.place}, has the dimension {count!r:.60}. Return a whole number "
                f"from 1 to {MAX_DIMENSION:,}."
            )
        return int(count)

    def rows(self, block: Block, count: int) -> np.ndarray:
        return block.coordinates(self.dimension)[:, :count].T

    def apply(self, rows: np.ndarray, first_point: int = 0) -> list[np.ndarray]:
        parameters = copy.deepcopy(self.parameters)
        return self.function.outputs(first_point, rows, self.first_level, parameters)


class PathPayoffs(FunctionSimulator):
    """The `python` payoffs that watch the same dates, at one level. They share one set of paths."""

    def __init__(
        self, study: Study, cell: Cell, entries: Sequence[Entry], level: int, position: int
    ) -> None:
        assert cell.model is not None
        self.first_level, self.model = level, cell.model
        calls: dict[tuple[str, str], list[Entry]] = {}
        for entry in entries:
            calls.setdefault((entry.label, repr(entry.swept)), []).append(entry)
        self.functions = [_Function(outputs, level) for outputs in calls.values()]
        self.outputs = [
            Output(entry.name, "discrete", [position])
            for function in self.functions
            for entry in function.entries
        ]
        tree = Tree(*bridge_of(entries[0].monitoring, level), self.model.maturity)
        options = cell.sampler_options
        self.sampler = make_sampler(sampler_of(study, cell), self.model.process, tree, options)
        self.width = block_width(self.sampler.dimension / _WIDER_BLOCKS, cell.n)

    def rows(self, block: Block, count: int) -> np.ndarray:
        growth = self.sampler.values(block) + self.model.drift * self.sampler.grid.times[:, None]
        spots: np.ndarray = scaled_exp(growth, self.model.spot)
        return spots[:, :count].T

    def apply(self, rows: np.ndarray, first_point: int = 0) -> list[np.ndarray]:
        times, found = self.sampler.grid.times, []
        for function in self.functions:
            # A function may overwrite its arguments.
            spots = rows if function is self.functions[-1] else rows.copy(order="K")
            parameters = copy.deepcopy(function.entries[0].parameters)
            found += function.outputs(first_point, spots, times.copy(), **parameters)
        return [payments * self.model.discount for payments in found]
