"""Sending one object of a user's class to a worker that has never seen the class."""

import functools
from dataclasses import asdict, dataclass
from typing import Any

from vgdist.plugins.code import Code
from vgdist.plugins.finding import code_of

_code_of_class: Any = functools.lru_cache(maxsize=16)(code_of)


@dataclass(frozen=True)
class Travelling:
    """Pickles as the text of a dataclass and its fields, and unpickles as the object itself."""

    instance: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (_code_of_class(type(self.instance)), asdict(self.instance))


def _rebuilt(code: Code, fields: dict[str, Any]) -> Any:
    return code.load()(**fields)
