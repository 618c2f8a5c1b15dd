"""From the ways in which users name methods to checked `Method`s."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from aircomp._channel_files.design_file import names_designs
from aircomp._channel_files.variable_path import split_outside_brackets
from aircomp._errors import InputError, unknown
from aircomp._experiments.designs import StoredDesigns
from aircomp._experiments.grid import Values
from aircomp._experiments.parameters import check_flags
from aircomp._methods.method import Method
from aircomp._methods.table import BuiltInMethod, abilities, check_name, names
from aircomp._migrations.manifests import has_earlier_rules
from aircomp._migrations.methods import EarlierCode
from aircomp._migrations.names import stored_names
from aircomp._problems.settings import Settings, checked_settings
from aircomp._text import printable
from aircomp._user_code.calling import InProcessFunction, SentFunction, SweptFunction
from aircomp._user_code.finding import Found, OwnModules, found_function
from aircomp._user_code.naming import method_names
from aircomp._user_code.own_method import PASSED_SETTINGS, method_arguments
from aircomp._user_code.shipping import pack

SETTING_NAMES = (*PASSED_SETTINGS, "trace", "normalize")
_MOST_METHODS, _LONGEST_NAME = 64, 500


class Context(NamedTuple):
    """What the methods are named in."""

    base: Path  # files are found from here
    parameters: Values  # the user's own
    stored: Mapping[str, dict[str, dict[str, Any]]]  # the folder's `families`
    in_process: bool
    earlier_code: dict[str, EarlierCode]  # it is filled while their modules can be imported


def checked_methods(methods: object, defaults: Mapping[str, Any], context: Context) -> tuple[Method, ...]:
    """Each entry is a method, or a table with "method" and, if wanted, "name" and settings.

    A mapping gives the entries by name.
    """
    checked_settings(**defaults)
    if isinstance(methods, str):
        entries: list[Any] = [part for part in split_outside_brackets(methods) if part]
    elif isinstance(methods, Mapping) and "method" not in methods:
        entries = [
            {"method": name, "name": name} | (dict(entry) if isinstance(entry, Mapping) else {"method": entry})
            for name, entry in methods.items()
        ]
    else:
        entries = list(methods) if isinstance(methods, Iterable) and not isinstance(methods, Mapping) else [methods]
    if not 0 < len(entries) <= _MOST_METHODS:
        raise InputError(f"give between 1 and {_MOST_METHODS} methods, not {len(entries)}")
    tables = [dict(entry) if isinstance(entry, Mapping) else {"method": entry} for entry in entries]
    unnamed = [table for table in tables if "name" not in table and callable(table.get("method"))]
    functions = [table["method"] for table in unnamed]
    given_names = stored_names(functions, method_names(functions, context.stored), context.stored)
    for table, name in zip(unnamed, given_names, strict=True):
        table["name"] = name
    checked = [_method(table, defaults, context) for table in tables]
    check_distinct(checked)
    if defaults.get("proofs") and not any(method.settings.proofs for method in checked):
        able = " and ".join(names(lambda method: method.is_resumable))
        raise InputError(f"only {able} can write proofs, and no such method is among those given")
    if defaults.get("trace") and not any(method.settings.trace for method in checked):
        able = " and ".join(names(lambda method: method.is_exact))
        raise InputError(f"only {able} can record bounds per iteration, and no such method is among those given")
    if defaults.get("normalize") and not any(isinstance(method, SweptFunction) for method in checked):
        raise InputError("normalize is for your own functions, and none is among the methods given")
    return tuple(checked)


def check_distinct(methods: Iterable[Method]) -> None:
    if doubled := [name for name, count in Counter(method.name for method in methods).items() if count > 1]:
        raise InputError(f"two methods are both called {doubled[0]!r}. Leave one out, or give each a name")


def _method(entry: Mapping[str, Any], defaults: Mapping[str, Any], context: Context) -> Method:
    keys = ("method", "name", *SETTING_NAMES)
    if stray := [key for key in entry if key not in keys]:
        raise unknown("key of a method", stray[0], keys)
    if (what := entry.get("method", entry.get("name"))) is None:
        raise InputError(f"an entry of the methods lacks the key 'method': {dict(entry)}")
    solver = what if isinstance(what, str) else method_names([what], ())[0]
    name = entry.get("name", solver)
    if not isinstance(name, str) or not name.strip() or len(name) > _LONGEST_NAME or printable(name) != name:
        raise InputError(f"a method's name must be one line of 1 to {_LONGEST_NAME} characters, not {name!r}")
    settings = checked_settings(**{**defaults, **{key: entry[key] for key in SETTING_NAMES if key in entry}})
    settings = dataclasses.replace(
        settings,
        trace=settings.trace and abilities(what).is_exact,
        proofs=settings.proofs and abilities(what).is_resumable,
    )
    if callable(what):
        # The colon keeps a function that happens to be called `bnb` from passing for ours.
        module = getattr(what.func if isinstance(what, functools.partial) else what, "__module__", "")
        return _own_method(name, f"{module}:{solver}", settings, Found(what), context)
    if not names_designs(what, context.base) and isinstance(what, str) and ":" in what:
        with found_function(what, context.base) as found:
            return _own_method(name, what, settings, found, context)
    settings = dataclasses.replace(settings, normalize=False)
    if names_designs(what, context.base):
        return StoredDesigns(name, what, settings)
    return BuiltInMethod(name, check_name(what), settings)


def _own_method(name: str, solver: str, settings: Settings, found: Found, context: Context) -> Method:
    arguments = method_arguments(found.function, name, context.parameters)
    check_flags(found.function, context.parameters)
    replaced_defaults = [one for one in arguments.optional if one not in context.parameters]
    code = pack(found, name, replaced_defaults, is_sent=not context.in_process)
    if any(map(has_earlier_rules, context.stored.get(name, {}).values())):
        context.earlier_code[name] = EarlierCode(found, replaced_defaults)
    described = name, solver, settings, code.fingerprint, tuple(code.remarks(name))
    if context.in_process:
        modules = OwnModules(found.folder) if found.folder else None
        return InProcessFunction(*described, arguments=arguments, code=code, function=found.function, modules=modules)
    return SentFunction(*described, arguments=arguments, code=code)
