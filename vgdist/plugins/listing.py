"""An object's source and variables, as text for a reader of the store. It is never run."""

import ast
import inspect
import math
from contextlib import suppress
from types import FunctionType, ModuleType
from typing import Any

from vgdist.errors import InputError
from vgdist.plugins.dependencies import Dependencies
from vgdist.plugins.neighbours import helpers_of, library_name
from vgdist.plugins.syntax import definition_of, methods_of

HEADING = "# This text is for readers. vgdist runs the pickle beside it."
NO_SOURCE = "# Python has not kept the source of"
_LONGEST_VALUE = 2000  # A longer value would hide the code.


def listing(uses: Dependencies) -> str:
    names = {id(inspect.unwrap(v)): name for name, v in uses.variables if callable(v)}
    classes = [value for value in uses.definitions if isinstance(value, type)]
    methods = {id(method) for kind in classes for method in methods_of(kind)}
    lines = [_variable(name, value) for name, value in uses.variables]
    lines += [
        _definition(value, names.get(id(value)))
        for value in uses.definitions
        if id(value) not in methods
    ]
    return "\n\n".join(dict.fromkeys(filter(None, [HEADING, *lines]))) + "\n"


def helper_texts(uses: Dependencies) -> dict[str, str]:
    """The files of the user's modules that the object uses, by relative path."""
    with suppress(InputError):  # The pickle does not need them.
        return helpers_of("\n".join(f"import {module.__name__}" for module in uses.modules), [])
    return {}


def _variable(name: str, value: Any) -> str | None:
    if isinstance(value, ModuleType):
        return f"import {value.__name__}" + (f" as {name}" if value.__name__ != name else "")
    if _is_literal(value) and len(text := repr(value)) <= _LONGEST_VALUE:
        return f"{name} = {text}"
    if isinstance(value, FunctionType | type) and not library_name(value):
        return None  # Its definition follows.
    return f"# {name} is {library_name(value) or f'of type {type(value).__name__}'}."


def _is_literal(value: Any, depth: int = 8) -> bool:
    if type(value) in (tuple, list, dict):
        items = value.items() if isinstance(value, dict) else value
        return depth > 0 and all(_is_literal(item, depth - 1) for item in items)
    if type(value) is float:
        return math.isfinite(value)
    return value is None or type(value) in (bool, int, str, bytes)


def _definition(value: Any, name: str | None) -> str:
    if (found := definition_of(value)) is None:
        return f"{NO_SOURCE} {value.__name__!r}."
    text = ast.unparse(found.node)
    return f"{name or '_'} = {text}" if isinstance(found.node, ast.Lambda) else text
