"""A study as the files from which it could be read again."""

from pathlib import PurePosixPath, PureWindowsPath
from typing import Any

Table = dict[str, Any]


def split_off_code(study: Table) -> dict[str, str]:
    """Take the user's files out of a study's tables, and return their text by relative path.

    Code stays in the tables if it had no file, lay outside the study's folder, or shares a path
    with other text.
    """
    files: dict[str, str] = {}
    for name, record in list(study.get("code", {}).items()):
        if name == record["reference"] and _add(files, name, record):
            del study["code"][name]
    if not study.get("code"):
        study.pop("code", None)
    for payoff in study["payoffs"].values():
        if "function" in payoff and _add(files, payoff["function"], payoff):
            del payoff["source"]
            payoff.pop("modules", None)
    return files


def _add(files: dict[str, str], reference: str, record: Table) -> bool:
    main = PurePosixPath(reference.rpartition(":")[0])
    texts = {main.parent / path: text for path, text in record.get("modules", {}).items()}
    texts[main] = record["source"]
    if not all(_is_inside(path) and files.get(str(path), t) == t for path, t in texts.items()):
        return False
    files |= {str(path): text for path, text in texts.items()}
    return True


def _is_inside(path: PurePosixPath) -> bool:
    spelt = PureWindowsPath(str(path))  # which knows both separators
    is_plain = str(path).isprintable() and not str(path).startswith("~")
    return path.suffix == ".py" and is_plain and not spelt.anchor and ".." not in spelt.parts
