"""An object as text that another process can load, by cloudpickle.

Libraries are pickled by name, and all that is the user's by value, so a worker needs none of their
files. Stores hold these pickles, which name the functions below `unpickled`: do not rename those.
"""

import base64
import dataclasses
import functools
import io
import pickle
import random
import re
import sys
import threading
import weakref
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from types import FunctionType, ModuleType
from typing import TYPE_CHECKING, Any

import cloudpickle
import numpy as np

from vgdist.errors import InputError, warn
from vgdist.plugins.code import Code
from vgdist.plugins.neighbours import helpers_of, library_name, travels_by_value
from vgdist.plugins.syntax import InitialValue, initial_values

if TYPE_CHECKING:
    from vgdist.plugins.dependencies import Dependencies

PYTHON = f"{sys.implementation.name}-{sys.version_info.major}.{sys.version_info.minor}"
# A pickle goes with every task, and into the attributes that a store rewrites with each batch.
MAX_PICKLE_BYTES = 2**25
_UNPICKLABLE = "none"

Recipe = tuple[Any, ...]
_REGISTERING = threading.Lock()
_LOCK, _REENTRANT_LOCK = type(threading.Lock()), type(threading.RLock())
_CACHED_FUNCTION = type(functools.cache(len))


def pickled(objects: Mapping[str, Any], uses: "Dependencies") -> str:
    """The version of Python and the pickle; or "none" and the reason why there can be none."""
    contents = dict(objects), uses.imported, uses.unnamed_globals
    remade: list[InitialValue] = []
    with _users_modules_by_value():
        try:
            try:
                data = _dumps(contents, uses, {})
            except Exception:
                recipes = dict(_imports_for_unpicklables(uses))
                remade = list(_unpicklable_initial_values(uses, recipes))
                recipes |= {id(one.value): (one.make, ()) for one in remade}
                data = _dumps(contents, uses, recipes)
        except Exception as error:
            return f"{_UNPICKLABLE} {error}"
    for one in remade:
        warn(
            f"the value of {one.expression} cannot be pickled, so any other process evaluates that "
            "again, and lacks what was done to it since. Make it inside the function."
        )
    return f"{PYTHON} {base64.b64encode(data).decode()}"


def check_can_travel(name: str, text: str) -> None:
    """Refuse what `pickled` gave, if this Python cannot load it."""
    python, _, rest = text.partition(" ")
    if python == _UNPICKLABLE:
        raise InputError(
            f"{name} cannot be sent to workers or recorded ({rest}), so only the process that was "
            'given it can run it. Make that value inside the function, or give "file.py:Name".'
        )
    if python != PYTHON:  # Bytecode crashes any other version of Python.
        raise InputError(
            f"{name} was pickled by {python}, and this is {PYTHON}. Use that version of Python, or "
            "give the object itself."
        )


def special_recipe(value: Any) -> Recipe | None:
    """How to make again what cloudpickle refuses, or would copy though it is one of a kind."""
    kind = type(value)
    if kind is _CACHED_FUNCTION:
        return _cached, (value.__wrapped__, value.cache_parameters())
    if kind is FunctionType and {"register", "dispatch", "registry"} <= vars(value).keys():
        return _dispatching, (dict(value.registry),)
    if kind in (_LOCK, _REENTRANT_LOCK):
        return _lock, (kind is _REENTRANT_LOCK,)
    if kind is threading.local and not vars(value):
        return _thread_local, ()
    if kind in (weakref.WeakKeyDictionary, weakref.WeakValueDictionary):
        return kind, (dict(value),)
    if kind is np.vectorize:  # Once called, it keeps ufuncs, which cannot be pickled.
        return _blank, (kind,), vars(value) | {"_ufunc": {}}
    if kind in (np.random.RandomState, random.Random, type(dataclasses.MISSING)):
        # A copy of a global generator would give every worker the same numbers.
        names = (name for name, single in _singletons().items() if single is value)
        return next(((_singleton, (name,)) for name in names), None)
    return None


class _Pickler(cloudpickle.Pickler):
    """cloudpickle, with the recipes of this file. `imports` has further ones, by `id`."""

    def __init__(
        self, file: io.BytesIO, uses: "Dependencies", imports: Mapping[int, Recipe]
    ) -> None:
        super().__init__(file)
        self._modules, self._imports = uses.modules, imports

    def reducer_override(self, value: Any) -> Any:
        if recipe := self._imports.get(id(value)):
            return recipe
        if not library_name(value) and (recipe := special_recipe(value)):
            return recipe
        if isinstance(value, ModuleType) and value in self._modules:
            # cloudpickle gives a module's functions one new dict of globals, and this leads to it.
            probe = FunctionType((lambda: None).__code__, vars(value))
            return _module_of, (probe,), self._modules[value]
        recipe = super().reducer_override(value)
        if isinstance(value, type) and isinstance(recipe, tuple):
            # By this random label, loading would change any earlier copy of the class in place.
            make, arguments, *rest = recipe
            is_label = re.compile("[0-9a-f]{32}").fullmatch
            arguments = tuple(None if isinstance(a, str) and is_label(a) else a for a in arguments)
            return make, arguments, *rest
        return recipe


def _dumps(value: Any, uses: "Dependencies", imports: Mapping[int, Recipe]) -> bytes:
    stream = io.BytesIO()
    _Pickler(stream, uses, imports).dump(value)
    data = zlib.compress(stream.getvalue(), level=1)
    if len(data) > MAX_PICKLE_BYTES:
        raise ValueError(
            f"it uses {len(data) / 2**20:.0f} MiB of variables, and the limit is "
            f"{MAX_PICKLE_BYTES // 2**20} MiB"
        )
    return data


def _imports_for_unpicklables(uses: "Dependencies") -> Iterator[tuple[int, Recipe]]:
    """A worker can get such a thing as a database connection from the module that makes it."""
    for name, value in uses.variables:
        if not isinstance(value, FunctionType | ModuleType) and not _can_pickle(value, uses, {}):
            for home, module in list(sys.modules.items()):
                names = getattr(module, "__dict__", {})
                if home != "__main__" and "__file__" in names and names.get(name) is value:
                    source = f"from {home} import {name}\n"
                    helpers = tuple(sorted(helpers_of(source, []).items()))
                    yield id(value), (_imported, (name, source, helpers))


def _unpicklable_initial_values(
    uses: "Dependencies", imports: Mapping[int, Recipe]
) -> Iterator[InitialValue]:
    """A worker can also get it from the expression of a default argument or a class attribute."""
    for owner in uses.definitions:
        for one in initial_values(owner):
            if not _can_pickle(one.value, uses, imports) and _can_pickle(one.make, uses, imports):
                yield one


def _can_pickle(value: Any, uses: "Dependencies", imports: Mapping[int, Recipe]) -> bool:
    try:
        _dumps(value, uses, imports)
    except Exception:
        return False
    return True


@contextmanager
def _users_modules_by_value() -> Iterator[None]:
    with _REGISTERING:
        already = cloudpickle.list_registry_pickle_by_value()
        own = [
            module
            for name, module in list(sys.modules.items())
            if name not in already and travels_by_value(module) and module.__name__ == name
        ]
        for module in own:
            cloudpickle.register_pickle_by_value(module)
        try:
            yield
        finally:
            for module in own:
                cloudpickle.unregister_pickle_by_value(module)


def unpickled(name: str, text: str) -> dict[str, Any]:
    """The objects that `pickled` was given. This runs their code."""
    check_can_travel(name, text)
    data = zlib.decompress(base64.b64decode(text.partition(" ")[2]))
    objects, imported, unnamed_globals = pickle.loads(data)
    for dotted, module in imported.items():
        if not isinstance(sys.modules.get(dotted), ModuleType):  # A real module is left alone.
            sys.modules[dotted] = module
    for function, variables in unnamed_globals:
        function.__globals__.update(variables)
    return dict(objects)


class _Module:
    """Stands in for a user's module. Unlike a real one, it can share its functions' globals."""


def _module_of(function: FunctionType) -> _Module:
    module = _Module()
    module.__dict__ = function.__globals__
    return module


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _dispatching(registry: dict[type, Callable[..., Any]]) -> Any:
    function = functools.singledispatch(registry[object])
    for kind, implementation in registry.items():
        function.register(kind, implementation)
    return function


def _lock(is_reentrant: bool) -> Any:
    return threading.RLock() if is_reentrant else threading.Lock()


def _thread_local() -> threading.local:
    return threading.local()


def _blank(kind: type) -> Any:
    return object.__new__(kind)


def _singletons() -> dict[str, Any]:
    generators = {"numpy": np.random.random, "random": random.random}
    found = {name: getattr(method, "__self__", None) for name, method in generators.items()}
    return found | {"MISSING": dataclasses.MISSING}


def _singleton(name: str) -> Any:
    return _singletons()[name]


def _imported(name: str, source: str, helpers: tuple[tuple[str, str], ...]) -> Any:
    return getattr(Code(name, source, helpers).module(), name)
