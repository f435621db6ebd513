"""From what a user gives, "file.py:Name" or the object itself, to its code."""

import ast
import importlib
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vgdist.errors import InputError
from vgdist.plugins.code import LOADED, Code
from vgdist.plugins.neighbours import helpers_of, is_users, read_source


def is_reference(value: object) -> bool:
    return isinstance(value, str) and ":" in value


def code_of(given: Any, folder: Path = Path(), **companions: Any) -> Code:
    """Read "file.py:Name", relative to `folder`, or write out an object with what it uses.

    `companions` are further objects that the same text should define, by name.
    """
    if isinstance(given, str):
        return _read(given, folder)
    if not callable(given):
        raise InputError(f'{given!r:.60} is not code. Give "file.py:Name", a function or a class.')
    name = getattr(given, "__name__", "")
    loaded = LOADED.get(str(getattr(given, "__module__", "")).partition(".")[0])
    if loaded and not companions and _defines(loaded, name, given):
        file, colon, _ = loaded.reference.rpartition(":")
        return Code(file + colon + name, loaded.source, loaded.modules)
    from vgdist.plugins.objects import written_out

    return written_out(name if name.isidentifier() else "function", given, companions)


def _defines(code: Code, name: str, value: object) -> bool:
    return getattr(sys.modules.get(f"{code.package}.{code.main}"), name, None) is value


def _read(reference: str, folder: Path) -> Code:
    typed, _, name = reference.rpartition(":")
    if not typed or not name.isidentifier():
        raise InputError(f'{reference!r:.60} must look like "file.py:name".')
    try:
        file = folder / Path(typed).expanduser()
    except (RuntimeError, ValueError):  # no such user
        file = folder / typed
    if not file.suffix and file.name:
        file = file.with_suffix(".py")
    source = read_source(file)
    file = file.parent.resolve() / file.name
    return Code.recorded(reference, source, helpers_of(source, [file.parent, folder], file))


def code_of_target(target: str) -> Code:
    """The code of a registry's "module:Class"."""
    module, _, name = target.partition(":")
    try:
        found = importlib.import_module(module)
    except ImportError as error:
        raise InputError(f"{target} cannot be imported ({error}). Check the name.") from None
    if module == "__main__" or not (is_users(found) or hasattr(found, "__file__")):
        return code_of(getattr(found, name, target))
    source = f"from {module} import {name}\n"
    return Code.recorded(name, source, helpers_of(source, []))


def function_record(table: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The keys of a payoff's table that record its `function`, and the one for its `dimension`."""
    function, source, dimension = table["function"], table.get("source"), table.get("dimension")
    found: dict[str, Any] = {}
    if is_reference(dimension):
        file, _, found["dimension"] = str(dimension).rpartition(":")
        if not (isinstance(function, str) and function.startswith(f"{file}:")):
            raise InputError(f"dimension names {file}, and must be in the function's own file.")
    if callable(dimension):
        if isinstance(function, str):
            raise InputError("give function and dimension both as objects, or both by name.")
        found["dimension"] = "dimension_at_level"
        code = code_of(function, dimension_at_level=dimension)
    elif isinstance(function, str) and isinstance(source, str):
        modules = table.get("modules") or helpers_of(source, [folder])
        if not isinstance(modules, Mapping):
            raise InputError("modules is where vgdist records your helper files. Remove it.")
        code = Code.recorded(function, source, modules)
    else:
        code = code_of(function, folder)
    if "outputs" not in table and (names := _returned_names(code)):
        found["outputs"] = names
    modules = dict(code.modules) or None
    return found | {"function": code.reference, "source": code.source, "modules": modules}


def _returned_names(code: Code) -> list[str] | None:
    """The keys, if the function ends by returning a dict that spells them out. Runs nothing."""
    try:
        statements = ast.parse(code.source).body
    except (SyntaxError, ValueError):
        return None  # loading it gives the line
    returned: ast.expr | None = None
    for statement in statements:
        match statement:
            case ast.FunctionDef(name, body=[*_, ast.Return(value)]) if name == code.name:
                returned = value
            case ast.Assign([ast.Name(name)], ast.Lambda(body=value)) if name == code.name:
                returned = value
    keys: list[Any] = []
    match returned:
        case ast.Dict(written):
            keys = [getattr(key, "value", None) for key in written]
        case ast.Call(ast.Name("dict"), [], keywords):
            keys = [keyword.arg for keyword in keywords]
    return keys if keys and all(isinstance(key, str) for key in keys) else None
