"""Experiment files in TOML."""

import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from aircomp._channel_files.text import read_text
from aircomp._errors import InputError, unknown
from aircomp._experiments.definition import KEYS
from aircomp._experiments.grid import SWEPT
from aircomp._model.scenario import PARAMETERS
from aircomp._problems.table import PROBLEM_PARAMETERS

_LARGEST_BYTES = 2**20
_SCENARIO_KEYS = (*SWEPT, "channel_model")


def read_experiment_file(path: Path) -> dict[str, Any]:
    """The arguments for `define`. The scenario's keys may stand at the top or under [scenario]."""
    text = read_text(path, _LARGEST_BYTES)
    try:
        arguments = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}{_hint(text, str(error))}") from error
    try:
        scenario = arguments.pop("scenario", {})
        if not isinstance(scenario, dict):
            raise InputError("scenario must be a table: write [scenario]")
        if not isinstance(arguments.get("parameters", {}), dict):
            raise InputError("parameters must be a table: write [parameters]")
        for key in scenario:
            if key in KEYS and key not in _SCENARIO_KEYS:
                raise InputError(f"{key} must stand at the top of the file, above [scenario]")
            if key not in _SCENARIO_KEYS:
                fault = unknown("key under [scenario]:", key, _SCENARIO_KEYS)
                raise InputError(f"{fault}. One of your own goes under [parameters]")
            if key in arguments:
                raise InputError(f"{key} is given twice")
        for key in arguments:
            if key not in KEYS:
                raise unknown("key", key, (*KEYS, "scenario"))
        if not arguments and not scenario:
            raise InputError("it describes no experiment")
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    _refuse_decimal_commas(path, text, arguments.get("parameters", {}))
    return arguments | scenario


def _hint(text: str, message: str) -> str:
    number = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(number[1]) - 1 if number else -1]
    if re.search("[“”„‘’]", line):
        return '. It has typographic quotes; use plain ones (")'
    if "\xa0" in line:
        return ". It has a non-breaking space; use a plain one"
    if ";" in line:
        return ". Lists are separated by commas, not semicolons"
    if re.search(r"=\s*-?\d+,\d", line):
        return ". Write decimals with a point, and lists in [brackets]"
    return ""


def _refuse_decimal_commas(path: Path, text: str, own: Collection[str]) -> None:
    """[2,5, 3,5] is valid TOML, but its author meant 2.5 and 3.5."""
    for name, values in re.findall(r"^\s*(\w+)\s*=\s*\[+([^\]\"'#]*)\]", text, re.MULTILINE):
        kind = PARAMETERS[name].type if name in PARAMETERS else PROBLEM_PARAMETERS.get(name, {}).get("type", float)
        is_real = (name in SWEPT or name in own) and kind is float
        if is_real and re.search(r"\d,\d", values) and re.search(r"\d, +[-\d]", values):
            raise InputError(
                f"{path}: {name} = [{values}] seems to have decimal commas. Write 2.5, and space all commas alike"
            )
