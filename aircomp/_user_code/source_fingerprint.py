"""A fingerprint that another version of Python gives too: of the source text, where the plain one takes bytecode."""

import ast
import enum
import linecache
import os
import types
from collections.abc import Iterator

from aircomp._user_code.fingerprint import Fingerprint
from aircomp._user_code.sources import is_installed

_Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda


class SourceFingerprint(Fingerprint):
    def __init__(self) -> None:
        super().__init__()
        self.is_complete = True  # unless a function has no source, as after `exec`
        self._files: dict[str, tuple[list[str], dict[int, list[_Definition]]]] = {}

    def _parts(self, value: object) -> Iterator[object]:
        if isinstance(value, types.CodeType) and is_installed(value.co_filename):
            yield value.co_qualname  # of a library's decorator
        elif isinstance(value, types.CodeType):
            yield (source := self._source(value))
            self.is_complete &= source is not None
        elif isinstance(value, enum.Enum):
            yield from (type(value), value.name, value.value)
        elif isinstance(value, os.PathLike):
            yield os.fspath(value)
        else:
            yield from super()._parts(value)

    def _number(self, value: object) -> None:
        # Whether two equal tuples are one object is the compiler's choice.
        if not isinstance(value, tuple | frozenset):
            super()._number(value)

    def _installed_name(self, value: types.FunctionType | type) -> str:
        """Without the private modules, between which it may move."""
        return f"{(value.__module__ or '').partition('.')[0].lstrip('_')}.{value.__qualname__}"

    def _class_members(self, value: type) -> list[tuple[str, object]]:
        """Python adds special names of its own to a class, and other ones in each version."""

        def is_written(name: str, member: object) -> bool:
            if not (name.startswith("_") and name.endswith("_")):
                return True
            code = getattr(getattr(member, "__func__", member), "__code__", None)
            return code is not None and code.co_qualname == f"{value.__qualname__}.{name}"

        return sorted((item for item in super()._class_members(value) if is_written(*item)), key=lambda item: item[0])

    def _source(self, code: types.CodeType) -> str | None:
        lines, definitions = self._file(code.co_filename)
        found = [one for one in definitions.get(code.co_firstlineno, []) if _may_be(one, code)]
        if not found:
            return None
        node = max(found, key=lambda one: one.col_offset)  # of nested lambdas, the innermost that holds its code
        text = "".join(lines[code.co_firstlineno - 1 : node.end_lineno])
        is_lambda = isinstance(node, ast.Lambda)
        return ast.get_source_segment("\n" * (code.co_firstlineno - 1) + text, node) if is_lambda else text

    def _file(self, name: str) -> tuple[list[str], dict[int, list[_Definition]]]:
        if name not in self._files:
            linecache.checkcache(name)
            lines, definitions = linecache.getlines(name), dict[int, list[_Definition]]()
            try:
                nodes = list(ast.walk(ast.parse("".join(lines))))
            except (SyntaxError, ValueError):
                nodes = []
            for node in nodes:
                if isinstance(node, _Definition):
                    first = min(one.lineno for one in (node, *getattr(node, "decorator_list", ())))
                    definitions.setdefault(first, []).append(node)
            self._files[name] = lines, definitions
        return self._files[name]


def _may_be(node: _Definition, code: types.CodeType) -> bool:
    if not isinstance(node, ast.Lambda):
        return node.name == code.co_name
    start, end = (node.body.lineno, node.body.col_offset), (node.body.end_lineno or 0, node.body.end_col_offset or 0)
    places = [(line, column) for line, _, column, last in code.co_positions() if line and column and last]
    return code.co_name == "<lambda>" and all(node.col_offset == place[1] or start <= place <= end for place in places)
