"""The syntax that defined a function or class, as far as Python has kept its source."""

import ast
import builtins
import functools
import inspect
import linecache
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType
from typing import Any, NamedTuple

Node = ast.ClassDef | ast.FunctionDef | ast.Lambda


class Definition(NamedTuple):
    """A function's or a class's syntax, and the globals that it saw."""

    node: Node
    namespace: dict[str, Any]


class InitialValue(NamedTuple):
    """A default argument or a class attribute, and a function that evaluates it again."""

    value: Any
    expression: str
    make: Callable[[], Any]


def methods_of(kind: type) -> list[FunctionType]:
    """A class's own functions, without their decorators."""
    members = (getattr(m, "fget", None) or getattr(m, "func", m) for m in vars(kind).values())
    inner = (inspect.unwrap(member) for member in members if callable(member))
    return [function for function in inner if isinstance(function, FunctionType)]


def definition_of(value: Any) -> Definition | None:
    for function in methods_of(value) if isinstance(value, type) else [value]:
        code = function.__code__
        for node in _definitions_in("".join(linecache.getlines(code.co_filename))):
            if isinstance(node, ast.Lambda):
                if function is value and _is_lambda_of(node, code):
                    return Definition(node, function.__globals__)
            elif node.name == (code.co_name if function is value else value.__name__):
                first = min(part.lineno for part in (node, *node.decorator_list))
                if first <= code.co_firstlineno <= (node.end_lineno or first):
                    return Definition(node, function.__globals__)
    return None


def initial_values(owner: Any) -> Iterator[InitialValue]:
    """Those of a function or class whose expressions need nothing but globals."""
    if (found := definition_of(owner)) is None:
        return
    known = found.namespace.keys() | vars(builtins).keys()
    for value, expression in _values_and_expressions(owner, found.node):
        if {part.id for part in ast.walk(expression) if isinstance(part, ast.Name)} <= known:
            text = ast.unparse(expression)
            yield InitialValue(value, text, eval(f"lambda: ({text})", found.namespace))


def _values_and_expressions(owner: Any, node: Node) -> Iterator[tuple[Any, ast.expr]]:
    if not isinstance(node, ast.ClassDef):
        yield from zip(owner.__defaults__ or (), node.args.defaults, strict=False)
        written = filter(None, node.args.kw_defaults)
        yield from zip((owner.__kwdefaults__ or {}).values(), written, strict=False)
        return
    for statement in node.body:
        match statement:
            case (
                ast.Assign(targets=[ast.Name(id=name)], value=expression)
                | ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as expression)
            ) if name in vars(owner):
                yield vars(owner)[name], expression


@functools.lru_cache(maxsize=8)
def _definitions_in(text: str) -> list[Node]:
    with suppress(SyntaxError, ValueError):
        return [node for node in ast.walk(ast.parse(text)) if isinstance(node, Node)]
    return []


def _is_lambda_of(node: ast.Lambda, code: CodeType) -> bool:
    """One line may hold several lambdas, so the columns must match too."""
    body = node.body
    place = body.lineno, body.end_lineno, body.col_offset, body.end_col_offset
    return node.lineno == code.co_firstlineno and place in code.co_positions()
