"""The text of a user's file and of its helper modules, and how that text is run.

Each distinct text is a package of its own, so one process can hold two versions of a helper, and
what runs is always what was recorded, whatever is on the disk.
"""

import builtins
import contextlib
import hashlib
import importlib
import linecache
import sys
import traceback
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import PurePath
from types import FunctionType, ModuleType
from typing import Any

from vgdist.errors import InputError, RunError, VgdistError
from vgdist.plugins.neighbours import is_users, unrecorded

PACKAGE_PREFIX = "vgdist_user_"
LOADED: dict[str, "Code"] = {}  # by package


@dataclass(frozen=True)
class Code:
    """One name in a user's file."""

    reference: str  # "file.py:Name"; the name alone for an object that had no file
    source: str
    modules: tuple[tuple[str, str], ...] = ()  # each helper's relative path and text

    @classmethod
    def recorded(cls, reference: str, source: str, modules: Mapping[str, str]) -> "Code":
        return cls(reference, source, tuple(sorted(modules.items())))

    def record(self) -> dict[str, Any]:
        """The keys under which a study keeps the text."""
        return {"source": self.source, "modules": dict(self.modules)}

    @property
    def name(self) -> str:
        return self.reference.rpartition(":")[2]

    @property
    def file(self) -> str:
        return self.reference.rpartition(":")[0] or f"<{self.name}>"

    @cached_property
    def package(self) -> str:
        text = repr((self.file, self.source, self.modules)).encode()
        return PACKAGE_PREFIX + hashlib.sha256(text).hexdigest()[:16]

    @cached_property
    def main(self) -> str:
        """The file's module within the package."""
        stem = PurePath(self.file).stem
        return stem if stem.isidentifier() and stem not in sys.stdlib_module_names else "_main"

    def module(self) -> ModuleType:
        """Run the file, once in each process."""
        LOADED.setdefault(self.package, self)
        if _IMPORTER not in sys.meta_path:
            sys.meta_path.insert(0, _IMPORTER)
        try:
            return importlib.import_module(f"{self.package}.{self.main}")
        except (Exception, SystemExit) as error:
            problem = self.describe(error).rstrip(".")
            raise InputError(f"loading {self.file} raised {problem}. Mend it.") from None

    def load(self, name: str | None = None) -> Any:
        """The function or class, or another one in the same file."""
        name = name or self.name
        found = getattr(self.module(), name, None)
        if not callable(found):
            raise InputError(
                f"{self.file} has no function {name!r}, and no such class. Check the name."
            )
        return found

    def target(self) -> str:
        """Load it, and return a "module:Name" that can be imported in this process."""
        self.load()
        return f"{self.package}.{self.main}:{self.name}"

    def describe(self, error: BaseException) -> str:
        return describe(error, {self.file, *dict(self.modules)})


def describe(error: BaseException, files: set[str] | None = None) -> str:
    """An exception, and the last line of the user's files that led to it."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if files is None or frame.filename in files
    ]
    line = f" at {frames[-1].filename}, line {frames[-1].lineno}" if frames else ""
    return f"{type(error).__name__}{line}: {error}"


@contextlib.contextmanager
def blaming(owner: type, kind: type[VgdistError] = RunError) -> Iterator[None]:
    """Turn an exception in a user's class into a message that gives its line."""
    try:
        yield
    except (Exception, SystemExit) as error:
        if isinstance(error, kind):
            raise
        code = LOADED.get(owner.__module__.partition(".")[0])
        problem = code.describe(error) if code else describe(error)
        raise kind(f"{owner.__name__} raised {problem.rstrip('.')}.") from None


class _Importer(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, inner = name.partition(".")
        if package not in LOADED:
            return None
        code, stem = LOADED[package], inner.replace(".", "/")
        files = dict(code.modules)
        if inner == code.main:
            return ModuleSpec(name, self, loader_state=(code, code.file, code.source))
        is_package = not inner or any(file.startswith(f"{stem}/") for file in files)
        file = f"{stem}/__init__.py" if is_package else f"{stem}.py"
        if not is_package and file not in files:
            return None
        state = code, file, files.get(file, "")
        return ModuleSpec(name, self, loader_state=state, is_package=is_package)

    def exec_module(self, module: ModuleType) -> None:
        code, file, source = module.__spec__.loader_state  # type: ignore[union-attr]
        own = {path.partition("/")[0].removesuffix(".py") for path, _ in code.modules}
        if file != code.file:
            own.add(code.main)
        names = vars(module)
        names["__builtins__"] = vars(builtins) | {"__import__": _Redirect(code.package, own)}
        linecache.cache[file] = (len(source), None, source.splitlines(keepends=True), file)
        exec(compile(source, file, "exec", dont_inherit=True), names)
        for value in list(names.values()):  # finds what importlib or sys.path brought in
            _refuse_unrecorded(_home_of(value))


def _home_of(value: object) -> ModuleType | None:
    """The imported module that `value` is or comes from. A copy that a pickle made has none."""
    if isinstance(value, ModuleType):
        return value if sys.modules.get(value.__name__) is value else None
    defined = value if isinstance(value, FunctionType | type) else type(value)
    module = sys.modules.get(defined.__module__)
    return module if getattr(module, "__dict__", {}).get(defined.__name__) is defined else None


@dataclass
class _Redirect:
    """The `import` statement of a user's files: it finds their helpers in the recorded text."""

    package: str
    own: set[str]

    def __call__(
        self,
        name: str,
        globals: Any = None,
        locals: Any = None,
        fromlist: Any = (),
        level: int = 0,
    ) -> ModuleType:
        top = name.partition(".")[0]
        if level or top not in self.own:
            module = builtins.__import__(name, globals, locals, fromlist, level)
            _refuse_unrecorded(module)
            return module
        module = builtins.__import__(f"{self.package}.{name}", globals, locals, fromlist)
        return module if fromlist else sys.modules[f"{self.package}.{top}"]


def _refuse_unrecorded(module: object) -> None:
    if isinstance(module, ModuleType) and is_users(module):
        raise unrecorded(module.__name__)


_IMPORTER = _Importer()
