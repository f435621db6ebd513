"""Study files to plain tables: encodings, TOML faults, overrides and the user's source files."""

import codecs
import re
import tomllib
from importlib.util import decode_source
from pathlib import Path
from typing import Any

from vgdist.errors import InputError
from vgdist.study import values

MAX_FILE_BYTES = 2**20
_BARE_LIST = re.compile(r"\[[\w^ ,-]*[A-Za-z^][\w^ ,-]*\]")  # whose quotes the shell took

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORD_PROCESSOR = str.maketrans("“”„‘’−–\u00a0\u202f", '"""\'\'--  ')
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_STRING_OR_COMMENT = re.compile(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*')|#.*""")
_CAPITAL_TRUTH = re.compile(r"(?im)^([^#=\n]*=[ \t]*)(true|false)\b")


def read_table(file: Path) -> dict[str, Any]:
    text = _decode(_read_bytes(file, "the study"), file)
    try:
        return _parse(text, file)
    except InputError:
        # What is mended here is invalid TOML with only one possible meaning.
        mended = text.translate(_WORD_PROCESSOR)
        return _parse(_CAPITAL_TRUTH.sub(lambda hit: hit[1] + hit[2].lower(), mended), file)


def _read_bytes(file: Path, what: str) -> bytes:
    try:
        with file.open("rb") as stream:
            data = stream.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{file}: cannot read {what} ({cause}). Check the path.") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{file} is larger than the limit of 1 MiB. Is it the right file?")
    return data


def _decode(data: bytes, file: Path) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError:
        raise InputError(f"{file} is not valid {encoding} text. Save it as UTF-8.") from None
    lines = re.split(r"\r*\n|\r", text.lstrip("\ufeff").rstrip("\x1a"))
    for number, line in enumerate(lines, start=1):
        # A legacy code page is harmless in a comment; anywhere else its letters are a guess.
        if _STRAY_BYTE.search(line) and _STRAY_BYTE.search(_without_comment(line)):
            raise InputError(f"{file}, line {number}: this is not UTF-8. Save the file as UTF-8.")
    return "\n".join(lines)


def _without_comment(line: str) -> str:
    return _STRING_OR_COMMENT.sub(lambda hit: hit[1] or "", line[:1000])


def _parse(text: str, file: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{file}: brackets are nested too deeply. Flatten them.") from None
    except ValueError as error:
        lines = text.split("\n")
        found = re.search(r"at line (\d+)", str(error))
        number = int(found[1]) if found else len(text.rstrip().split("\n"))
        line = _without_comment(lines[number - 1]).strip()
        cause = _diagnose(line.partition("=")[2].strip() or line, str(error))
        raise InputError(f"{file}, line {number}: {values.shown(line)} {cause}") from None


def _diagnose(value: str, complaint: str) -> str:
    if "overwrite" in complaint or "twice" in complaint:
        return "repeats a key or a table. Keep one."
    if re.search(r"\d *(\^|\*\*) *\d", value):
        return 'has a power outside quotes. Write "2^14", with the quotes, or 16384.'
    if doubt := values.doubt_about(value.replace(",", ", ") if "[" in value else value):
        return doubt
    if re.search(r"(?<![\w.])\.\d|\d\.(?!\d)", value):
        return "needs a digit on each side of the point, as in 0.5 or 1.0."
    if re.fullmatch(r"[A-Za-z][\w-]*", value) and "value" in complaint:
        return f'needs quotes around the name: "{value}".'
    return f"is not valid TOML ({complaint}). Write each setting as key = value."


def apply_override(table: dict[str, Any], override: str) -> None:
    """Set one dotted key. The value is TOML, or else plain text."""
    dotted, equals, typed = override.partition("=")
    if not equals or not dotted.strip():
        raise InputError(f"--set {values.shown(override)} must look like sampling.n=4096.")
    try:
        value = tomllib.loads(f"value = {typed}")["value"]
    except (ValueError, RecursionError):
        value = typed.strip()
        if _BARE_LIST.fullmatch(value[:1000]):
            value = [item.strip() for item in value[1:-1].split(",")]
    *parents, last = dotted.strip().split(".")
    for parent in parents:
        table = table.setdefault(_existing_key(table, parent), {})
        if not isinstance(table, dict):
            raise InputError(f"--set {dotted}: {parent} is not a table. Check the key.")
    table[_existing_key(table, last)] = value


def _existing_key(table: dict[str, Any], typed: str) -> str:
    alike = (key for key in table if values.folded(key) == values.folded(typed))
    return typed if typed in table else next(alike, typed)


def read_source(folder: Path, function: str, place: str) -> str:
    """The text of the file in "file.py:name". Nothing in it is run here."""
    file = folder / function.rpartition(":")[0]
    if not file.suffix and file.name:
        file = file.with_suffix(".py")
    try:
        return decode_source(_read_bytes(file, "the function's file"))
    except InputError as error:
        raise InputError(f"{place} function: {error}") from None
    except (SyntaxError, UnicodeDecodeError):
        raise InputError(f"{place} function: {file} is not UTF-8. Save it as UTF-8.") from None
