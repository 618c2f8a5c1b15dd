"""The options that commands share. Those not given are left out, so each default stands in one place."""

import math
import re
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Any

import click

from aircomp._methods.table import names
from aircomp._model.scenario import PARAMETERS
from aircomp._problems.table import DEFAULT_PROBLEM, PROBLEMS

Decorator = Callable[[Any], Any]
_MOST_VALUES = 10_000
_QUOTED = r"""(?:"[^"]*"|'[^']*')"""
_WORD = rf"(?> *{_QUOTED} *(?=,|$)|[^,]+)"
_NUMBER = r"[-+]?([0-9]+\.?[0-9]*(e[-+]?[0-9]+)?|\.[0-9]+(e[-+]?[0-9]+)?|inf|nan)"


class Values(click.ParamType):
    """`4,8,12`, or a range as MATLAB writes it: `first:last` or `first:step:last`."""

    name = "values"

    def __init__(self, kind: Any) -> None:
        self._kind = kind

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> list[Any]:
        try:
            return [self._kind(str(number)) for part in value.split(",") for number in self._expand(part)]
        except (ValueError, ArithmeticError):
            numbers = "numbers" if self._kind is float else "whole numbers"
            self.fail(f"{value!r} is not a list of at most {_MOST_VALUES} {numbers}, like 4,8,12 or 4:4:12", param, ctx)

    def _expand(self, part: str) -> list[Any]:
        if ":" not in part:
            return [part]
        ends = [Decimal(word) for word in part.split(":")]
        first, step, last = ends if len(ends) == 3 else (ends[0], Decimal(1), *ends[1:])
        if not 0 <= (steps := math.floor((last - first) / step)) < _MOST_VALUES:
            raise ValueError
        return [first + index * step for index in range(steps + 1)]


class DeviceValues(click.ParamType):
    """Vectors in brackets, or plain `Values`. Anything else names a function, or a variable of the channel file."""

    name = "values"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if re.search(r"\[[^][]*\]", value) and re.fullmatch(r"(?i)[][\d\s.,:e+\-naif]*", value):
            entries: list[Any] = []
            for inner, outer in re.findall(r"\[([^][]*)\]|([^,\s]+)", value):
                numbers = Values(float).convert(outer or re.sub(r"\s*,\s*|\s+", ",", inner.strip()), param, ctx)
                entries += numbers if outer else [numbers]
            return entries
        is_numbers = re.match(r"(?i)\s*[-+]?(\.?\d[\d.e+-]*|nan|inf)\s*([,:;\s]|$)|\[", value)
        return Values(float).convert(value, param, ctx) if is_numbers else value


class NamedValues(click.ParamType):
    """`name=a,b`. Each is true or false, `Values`, or text. In quotes it is always text, and may have commas."""

    name = "name=values"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> tuple[str, list[Any]]:
        name, _, words = value.partition("=")
        if not re.fullmatch(rf"{_WORD}(,{_WORD})*", words):
            self.fail(
                f"{value!r} is not a name with values, like step=0.01,0.1 or rank=1:4 or start=svd,random", param, ctx
            )
        found = re.findall(rf"({_WORD})(?:,|$)", words)
        return name.strip(), [one for word in found for one in self._values_of(word.strip(), param, ctx)]

    def _values_of(self, word: str, param: click.Parameter | None, ctx: click.Context | None) -> list[Any]:
        if word.lower() in ("true", "false"):
            return [word.lower() == "true"]
        if _is_numeric(word):
            values = Values(int if re.fullmatch(r"[-+\d:]+", word) else float).convert(word, param, ctx)
            if word.count(":") == 1 and len(values) == 1 and values[0] != float(word.partition(":")[2]):
                self.fail(f"{word!r} goes in steps of 1, so it has one value. Write first:step:last", param, ctx)
            return values
        if (parts := re.findall(r"[^][();\s]+", word)) and all(map(_is_numeric, parts)):
            self.fail(f'{word!r} would be text. Write numbers as 0.1,0.5, and such a text as "{word}"', param, ctx)
        return [word[1:-1] if re.fullmatch(_QUOTED, word) else word]


def _is_numeric(word: str) -> bool:
    return bool(re.fullmatch(rf"(?i){_NUMBER}(:{_NUMBER})*", word))


def by_name(context: click.Context, option: click.Parameter, pairs: tuple[tuple[str, Any], ...]) -> Any:
    names = [name for name, _ in pairs]
    if doubled := [name for name in names if names.count(name) > 1]:
        raise click.BadParameter(f"{doubled[0]} is given twice. Give its values together, as in {doubled[0]}=1,2")
    return dict(pairs) or None


def _together(*decorators: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def parameter_options(*parameters: str) -> Decorator:
    return _together(
        *(
            click.option(
                "--" + name.replace("_", "-"),
                type=Values(PARAMETERS[name].type),
                help=f"{PARAMETERS[name].meaning}.  [default: {PARAMETERS[name].default:g}]",
            )
            for name in parameters
        )
    )


FOLDER = click.Path(path_type=Path, readable=False)

problem_options = _together(
    click.option("--problem", help=f"Any of {', '.join(PROBLEMS)}, with commas.  [default: {DEFAULT_PROBLEM.name}]"),
    *(
        click.option(
            "--" + name.replace("_", "-"), type=Values(about["type"]), help=f"{about['meaning']}, for {kind.name}."
        )
        for kind in PROBLEMS.values()
        for name, about in kind.required_parameters().items()
    ),
    click.option(
        "--weights",
        type=DeviceValues(),
        help="One for each device, as in 1,2,3; FILE.py:FUNCTION; or a variable of the channel file.  [default: equal]",
    ),
    click.option(
        "--power-dbm",
        type=DeviceValues(),
        help="Transmit power limit P (dBm). For each device its own: '[10,20,30]', FILE.py:FUNCTION, or a variable of "
        f"the channel file.  [default: {PARAMETERS['power_dbm'].default:g}]",
    ),
    click.option(
        "--error-variance",
        type=DeviceValues(),
        help="Of each entry's error, for which the channels are then estimates. For each device its own, as with "
        "--power-dbm.  [default: 0]",
    ),
    click.option(
        "--phase-bits",
        type=Values(lambda word: None if word.strip().lower() in ("inf", "continuous") else int(word)),
        help="With a RIS: b for 2^b phases, or inf for continuous ones.  [default: inf]",
    ),
    parameter_options("noise_dbm"),
    click.option("--snr-db", type=Values(float), help="In place of the noise power: the highest P over it (dB)."),
)

method_options = _together(
    click.option(
        "--methods",
        help=f"Any of {', '.join(names())}, FILE.py:FUNCTION, MODULE:FUNCTION and designs in FILE.mat:VARIABLE, with "
        "commas.  "
        "[default: bnb,sdr,sca; for device selection, bnb,greedy,alternating; "
        "with a RIS, bnb,alternating,random-phases; for power control with channel errors, bnb,non-robust,alternating]",
    ),
    click.option(
        "--param",
        "parameters",
        type=NamedValues(),
        multiple=True,
        callback=by_name,
        help="Values for an argument of your own functions, as in step=0.01,0.1. Repeat it for each.",
    ),
    click.option("--max-iterations", type=int, help="Stop a method after so many iterations."),
    click.option("--randomizations", type=int, help="Gaussian draws of sdr, sdr-scs and sca.  [default: 100]"),
    click.option("--trace/--no-trace", default=None, help="Store both bounds at each iteration of a search."),
    click.option(
        "--normalize/--no-normalize",
        default=None,
        help="Hand your own functions H with entries near 1, and the noise to match.",
    ),
    click.option("--proofs/--no-proofs", default=None, help="Store the proof of each of bnb's lower bounds."),
)

run_options = _together(
    click.option(
        "--out", type=FOLDER, metavar="DIR", help="The result folder; a run there is resumed.  [default: in ./results]"
    ),
    click.option("--seed", type=int, help="Decides the drawn channels, and the draws of your functions.  [default: 0]"),
    click.option("--tolerance", type=float, help="The relative gap that counts as optimal.  [default: 1e-5]"),
    click.option("--time-limit", type=float, help="Seconds for each instance and method, or inf.  [default: 60]"),
    click.option("--retry", is_flag=True, help="Compute failed rows, and those that hit a limit, again."),
    click.option(
        "--address",
        help="A Ray cluster: HOST:PORT from within it, ray://HOST:10001 from outside.  "
        "[default: your own, if one runs here]",
    ),
    click.option("--ray", is_flag=True, help="Use Ray from the first row.  [default: once a run proves long enough]"),
    click.option(
        "--in-process",
        is_flag=True,
        help="Run without Ray, to debug or profile your functions. They get no time limit, and a crash ends the run.",
    ),
    click.option("--workers", type=int, help="Instances solved at once.  [default: one for each CPU]"),
    click.option(
        "--actors",
        type=lambda word: None if word == "auto" else int(word),
        metavar="INTEGER|auto",
        help="CPUs that share each bnb search.  [default: auto, as they fall idle]",
    ),
)


def given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
