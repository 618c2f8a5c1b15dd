"""Users' text, made safe for the place where it is written."""

import itertools
import re
import shlex
import sys
from collections.abc import Container
from pathlib import Path

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\u2028\u2029\u202a-\u202e\u2066-\u2069]")
_INDENT = "\n    "


def printable(text: str) -> str:
    """One line, with nothing in it that a terminal would obey."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def indented(message: str, *lines: str) -> str:
    """A message, and lines below it that are meant to be copied."""
    return _INDENT.join([message, *lines])


def printable_message(message: str) -> str:
    """As `printable`, but `indented` lines stay lines."""
    return indented(*map(printable, message.split(_INDENT)))


def shell_word(text: str) -> str:
    """As one word of a command. On Windows it suits PowerShell, and cmd too where one spelling can suit both."""
    if sys.platform != "win32":
        return shlex.quote(text)
    if re.fullmatch(r"[\w./\\:+-]+", text):
        return text
    if not re.search('["$`\u201c-\u201e]', text):
        return f'"{text}"'
    return "'" + re.sub("['\u2018-\u201b]", r"\g<0>\g<0>", text) + "'"


def shell_path(path: Path) -> str:
    """As one word of a command, which is not taken for an option."""
    return shell_word(f"./{path}" if str(path).startswith("-") else str(path))


def unused_name(name: str, taken: Container[str]) -> str:
    """With a number after it if it is taken."""
    numbered = (f"{name}_{number}" for number in itertools.count(2))
    return next(one for one in itertools.chain([name], numbered) if one not in taken)


def inert_cell(value: object) -> object:
    """A spreadsheet runs a cell that starts like a formula. After an apostrophe it is text."""
    is_formula = isinstance(value, str) and (
        value.lstrip().startswith(tuple("=+-@")) or value.startswith(tuple("\t\r"))
    )
    return f"'{value}" if is_formula else value
