"""A function or class that has no file of its own, as a notebook's, written out as a module.

The module holds the definitions that the object uses, and the values that its variables have now.
Such text is the same in every session, and can be read. What has no source is pickled instead.
"""

import ast
import base64
import dis
import inspect
import io
import linecache
import math
import re
import sys
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from vgdist.errors import InputError
from vgdist.plugins.code import PACKAGE_PREFIX, Code
from vgdist.plugins.neighbours import helpers_of, is_users

MAX_SOURCE_BYTES = 2**22
_GENERATED = "<string>"  # the file of the methods that `dataclass` adds


class _NoSource(Exception):
    pass


def written_out(name: str, value: Any, companions: Mapping[str, Any]) -> Code:
    wanted = {name: value, **companions}
    try:
        writer = _Writer()
        for key, item in wanted.items():
            writer.bind(key, item)
        code = _code(name, writer.lines)
        writer.check(code)
    except _NoSource:
        code = _code(name, [_pickled(key, item) for key, item in wanted.items()])
    return code


def _code(name: str, lines: list[str]) -> Code:
    source = "\n\n".join(dict.fromkeys(lines)) + "\n"
    if len(source) > MAX_SOURCE_BYTES:
        raise InputError(
            f"{name} uses {len(source) / 2**20:.0f} MiB of variables, and the limit is 4 MiB. "
            "Compute large arrays inside it."
        )
    return Code.recorded(name, source, helpers_of(source, []))


class _Writer:
    def __init__(self) -> None:
        self.lines: list[str] = []
        self.bound: dict[str, Any] = {}
        self.defined: list[str] = []

    def bind(self, name: str, value: Any) -> None:
        """Add the statements that give `name` this value."""
        if name in self.bound:
            if self.bound[name] is not value:  # one name in two scopes
                raise _NoSource
            return
        self.bound[name] = value
        if isinstance(value, ModuleType):
            self.lines.append(f"import {value.__name__}{_alias(value.__name__, name)}")
        elif _is_literal(value):
            self.lines.append(f"{name} = {value!r}")
        elif home := _installed_home(name, value):
            self.lines.append(f"from {home[0]} import {home[1]}{_alias(home[1], name)}")
        elif isinstance(inspect.unwrap(value), FunctionType | type):
            self._define(name, value)
        else:
            self.lines.append(_pickled(name, value))

    def _define(self, name: str, value: Any) -> None:
        node, scope = _definition(value)
        own_name = getattr(node, "name", name)
        if own_name != name:
            self.bind(own_name, value)
            self.lines.append(f"{name} = {own_name}")
            return
        text = ast.unparse(node) if hasattr(node, "name") else f"{name} = {ast.unparse(node)}"
        try:
            used = sorted(set(_global_names(compile(text, name, "exec", dont_inherit=True))))
        except SyntaxError:  # it has a `nonlocal`
            raise _NoSource from None
        for other in used:
            if other in scope and not other.startswith("__"):
                self.bind(other, scope[other])
        self.lines += [*_submodule_imports(node, scope), text]
        self.defined.append(name)

    def check(self, code: Code) -> None:
        """A file may have been edited since it ran, or a default or a helper's variable changed."""
        helpers = [n for n, v in self.bound.items() if isinstance(v, ModuleType) and is_users(v)]
        try:
            written = code.module()
        except InputError:
            raise _NoSource from None
        for name in (*self.defined, *helpers):
            if _traits(getattr(written, name)) != _traits(self.bound[name]):
                raise _NoSource


def _alias(own: str, name: str) -> str:
    return "" if own == name else f" as {name}"


def _is_literal(value: Any) -> bool:
    if type(value) in (tuple, list, dict):
        return all(map(_is_literal, value.items() if isinstance(value, dict) else value))
    if type(value) is float:
        return math.isfinite(value)
    return value is None or type(value) in (bool, int, str, bytes)


def _is_installed(module: Any) -> bool:
    return (
        isinstance(module, ModuleType)
        and vars(module).get("__spec__") is not None
        and not module.__name__.startswith(("__main__", PACKAGE_PREFIX))
        and not is_users(module)
    )


def _installed_home(name: str, value: Any) -> tuple[str, str] | None:
    """The library module, the outermost if there are several, and the name that hold `value`."""
    parts = str(getattr(value, "__module__", "")).split(".")
    homes = [".".join(parts[:count]) for count in range(1, len(parts) + 1)]
    if not hasattr(value, "__module__") and callable(value):  # a ufunc does not say
        homes = sorted(sys.modules, key=lambda home: ("._" in home, home.count("."), home))
    for home in homes:
        names = getattr(sys.modules.get(home), "__dict__", {})
        for key in (getattr(value, "__name__", name), name):
            if names.get(key) is value and _is_installed(sys.modules[home]):
                return home, key
    return None


def _functions(value: Any) -> Iterator[FunctionType]:
    """A function itself, or a class's methods, without their decorators."""
    for member in vars(value).values() if isinstance(value, type) else [value]:
        inner = getattr(member, "fget", None) or getattr(member, "func", member)
        inner = inspect.unwrap(inner)
        if isinstance(inner, FunctionType) and inner.__code__.co_filename != _GENERATED:
            yield inner


def _definition(value: Any) -> tuple[ast.AST, dict[str, Any]]:
    """The syntax of a function or class, and the variables that it can see."""
    functions = [f for f in _functions(value) if f.__module__ == value.__module__]
    for function in functions:
        code = function.__code__
        try:
            tree = ast.parse("".join(linecache.getlines(code.co_filename)))
        except SyntaxError:
            continue
        for node in ast.walk(tree):
            if _is_definition(node, value, code):
                return node, function.__globals__ | _closures(functions)
    raise _NoSource


def _is_definition(node: ast.AST, value: Any, code: CodeType) -> bool:
    if isinstance(node, ast.Lambda) and value.__name__ == "<lambda>":
        body = node.body
        place = body.lineno, body.end_lineno, body.col_offset, body.end_col_offset
        return node.lineno == code.co_firstlineno and place in code.co_positions()
    if isinstance(node, ast.ClassDef | ast.FunctionDef) and node.name == value.__name__:
        first = min(part.lineno for part in (node, *node.decorator_list))
        return first <= code.co_firstlineno <= (node.end_lineno or first)
    return False


def _closures(functions: list[FunctionType]) -> dict[str, Any]:
    try:
        return {
            name: cell.cell_contents
            for f in functions
            for name, cell in zip(f.__code__.co_freevars, f.__closure__ or (), strict=True)
        }
    except ValueError:  # a variable that has no value yet
        raise _NoSource from None


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    for instruction in dis.get_instructions(code):
        if isinstance(instruction.argval, CodeType):
            yield from _instructions(instruction.argval)
        else:
            yield instruction


def _global_names(code: CodeType) -> Iterator[str]:
    return (i.argval for i in _instructions(code) if i.opname in ("LOAD_GLOBAL", "LOAD_NAME"))


def _submodule_imports(node: ast.AST, scope: Mapping[str, Any]) -> Iterator[str]:
    """`import scipy` alone need not bring in the `scipy.stats` that the code names."""
    for part in ast.walk(node):
        if isinstance(part, ast.Attribute) and isinstance(part.value, ast.Name):
            package = scope.get(part.value.id)
            if isinstance(package, ModuleType) and hasattr(package, "__path__"):
                name = f"{package.__name__}.{part.attr}"
                if name in sys.modules or find_spec(name):
                    yield f"import {name}"


# The instructions that do not depend on where a function was defined.
_TELLING = re.compile(r"LOAD_(?!CLOSURE)|STORE_|BINARY_|COMPARE_|UNARY_")


def _traits(value: Any) -> Any:
    """What a definition fixed when it ran: its operations, its defaults and its attributes."""
    if isinstance(value, ModuleType):
        return {
            key: _traits(item) if _is_own_function(item, value) else _data(item)
            for key, item in vars(value).items()
            if not key.startswith("__") and not isinstance(item, ModuleType)
        }
    if isinstance(value, type):
        members = {key: item for key, item in vars(value).items() if not key.startswith("_")}
        methods = [_traits(f) for f in _functions(value) if f.__module__ == value.__module__]
        return {key: _data(item) for key, item in members.items()}, methods
    function = inspect.unwrap(value)
    operations = [i.argrepr for i in _instructions(function.__code__) if _TELLING.match(i.opname)]
    names = [re.sub(r"NULL(\|self)? \+ | \+ NULL(\|self)?", "", text) for text in operations]
    defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    wrapper = type(value).__name__, function is value, sorted(vars(function))
    return wrapper, names, [_data(default) for default in defaults]


def _is_own_function(item: Any, module: ModuleType) -> bool:
    return isinstance(item, FunctionType) and item.__module__ == module.__name__


def _data(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _data(item) for key, item in value.items()}
    if hasattr(value, "tolist") and not isinstance(value, type):
        return repr(value.tolist())
    is_plain = _is_literal(value) or isinstance(value, float | complex)
    return repr(value) if is_plain else getattr(value, "__name__", type(value).__name__)


class _Pickler(cloudpickle.Pickler):
    """Leaves out the random label that cloudpickle gives a class, so the text is repeatable."""

    def reducer_override(self, value: Any) -> Any:
        recipe = super().reducer_override(value)
        if isinstance(value, type) and isinstance(recipe, tuple):
            make, arguments, *rest = recipe
            is_label = re.compile("[0-9a-f]{32}").fullmatch
            arguments = tuple(None if isinstance(a, str) and is_label(a) else a for a in arguments)
            return make, arguments, *rest
        return recipe


def _pickled(name: str, value: Any) -> str:
    already = cloudpickle.list_registry_pickle_by_value()
    own = [
        module
        for key, module in list(sys.modules.items())
        if key not in already
        and getattr(module, "__dict__", {}).get("__name__") == key
        and (
            key.startswith(PACKAGE_PREFIX) or (isinstance(module, ModuleType) and is_users(module))
        )
    ]
    stream = io.BytesIO()
    try:
        for module in own:
            cloudpickle.register_pickle_by_value(module)
        _Pickler(stream).dump(value)
    except Exception as error:
        raise InputError(
            f"{name} cannot be sent to workers or recorded ({error}). Make it inside the function, "
            'or put the code in a file and give "file.py:Name".'
        ) from None
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
    text = base64.b64encode(stream.getvalue()).decode()
    lines = ["import base64, pickle, sys", f"{name} = pickle.loads(base64.b64decode({text!r}))"]
    if b"cloudpickle" in stream.getvalue():  # bytecode crashes any other version of Python
        version = tuple(sys.version_info[:2])
        lines.insert(1, f"assert sys.version_info[:2] == {version}, 'this needs Python {version}'")
    return "\n".join(lines)
