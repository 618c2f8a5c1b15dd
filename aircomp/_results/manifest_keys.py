"""What each key of a manifest must hold. People edit the file by hand, so a fault is told with its key."""

import json
import math
from collections.abc import Callable, Collection
from typing import Any

from aircomp._errors import InputError, flag, real_number, whole_number
from aircomp._model.ris import MAX_ELEMENTS, MAX_PHASE_BITS
from aircomp._model.scenario import CHANNEL_MODELS, DBM_RANGE, PARAMETERS, RIS_PARAMETERS
from aircomp._problems.device_values import (
    MAX_VARIANCE,
    check_length,
    checked_device_powers,
    checked_device_variances,
    checked_weights,
)
from aircomp._problems.settings import checked_settings
from aircomp._problems.table import PROBLEM_PARAMETERS, PROBLEMS, kind_named

MAX_ROWS = 50_000_000
_EXPERIMENT: tuple[str, ...] = ("seed", "channels", "points", "methods", "realizations", "device_stacks", "uses_snr")
_EXPERIMENT += ("parameters", "point_parameters")
_OF_THE_PROBLEM = "problem", "snr_db", "weights", "device_power_dbm", "phase_bits"
_OF_THE_ERRORS = "error_variance", "device_error_variance", "relative_error_variance"
_POINT = (*PARAMETERS, *PROBLEM_PARAMETERS, "channel_model", "fixed_positions", *_OF_THE_PROBLEM, *_OF_THE_ERRORS)
_PER_DEVICE = {
    "weights": checked_weights,
    "device_power_dbm": checked_device_powers,
    "device_error_variance": checked_device_variances,
}
_SETTINGS = ("tolerance", "time_limit", "max_iterations", "randomizations", "trace", "proofs", "normalize")
_REQUIRED = object()


class _Key:
    """A value, and the keys that lead to it."""

    def __init__(self, value: Any, path: str = "") -> None:
        self.value, self.path = value, path

    def __getitem__(self, name: str) -> "_Key":
        return self.get(name, _REQUIRED)

    def get(self, name: str, default: Any = None) -> "_Key":
        key = _Key(self._table().get(name, default), f"{self.path}.{name}".removeprefix("."))
        if key.value is _REQUIRED:
            raise InputError(f"the key {key.path} is missing")
        return key

    def _table(self) -> dict[str, Any]:
        if not isinstance(self.value, dict):
            raise self.fault("an object, in braces")
        return self.value

    def names(self, known: Collection[str] | None = None) -> list[str]:
        if stray := [name for name in self._table() if known is not None and name not in known]:
            raise InputError(
                f"the key {self[stray[0]].path} is not known. {self.path} may have: {', '.join(known or ())}"
            )
        return list(self.value)

    def text(self, choices: Collection[str] = (), may_be_null: bool = False) -> Any:
        is_text = isinstance(self.value, str) and (not choices or self.value in choices)
        if not is_text and not (may_be_null and self.value is None):
            raise self.fault(" or ".join(map(json.dumps, choices)) or "text")
        return self.value

    def texts(self) -> list[str]:
        if not isinstance(self.value, list) or not self.value or not all(isinstance(one, str) for one in self.value):
            raise self.fault("a list of texts")
        return self.value

    def check(self, check: Callable[..., Any], *limits: float) -> Any:
        return check(self.path, math.inf if self.value == "inf" else self.value, *limits)

    def check_with(self, check: Callable[[], object]) -> None:
        """`check` knows the key by its last name alone."""
        try:
            check()
        except InputError as error:
            raise InputError(f"at {self.path}, {error}") from error

    def fault(self, wanted: str) -> InputError:
        return InputError(f"{self.path or 'its content'} must be {wanted}, not {json.dumps(self.value):.60}")


def format_version(stored: Any) -> int:
    return _Key(stored)["format_version"].check(whole_number, 1)


def check_keys(stored: Any) -> None:
    experiment = _Key(stored)["experiment"]
    experiment.names(_EXPERIMENT)
    experiment["seed"].check(whole_number, 0)
    experiment["uses_snr"].check(flag)
    channels, points, methods = experiment["channels"], experiment["points"], experiment["methods"]
    models = (listed := channels["models"]).texts()
    kinds, own_values = experiment["parameters"], experiment["point_parameters"]
    for name in kinds.names():
        kinds[name].text(("number", "text", "flag"))
    for point in own_values.names(points.names()):
        _check_own_values(own_values[point], kinds.value)
    for name in methods.names():
        _check_method(methods[name])
        _check_own_values(methods[name]["parameters"], kinds.value)
    if not points.names():
        raise points.fault("an object with at least one point")
    for point in points.names():
        if (model := points[point]["channel_model"]).value not in models:
            raise model.fault(f"{' or '.join(map(json.dumps, models))}, as at {listed.path}")
        stacked = _check_point(points[point])
        counts, stacks = experiment["realizations"][point], experiment["device_stacks"].get(point, {})
        if not counts.names(methods.value):
            raise counts.fault("an object with at least one method")
        for method in counts.names():
            counts[method].check(whole_number, 1, MAX_ROWS)
        for name in {*stacked, *stacks.names(stacked)}:
            _check_stack(stacks[name])
        if model.value not in CHANNEL_MODELS or point in channels.get("stacks", {}).names():
            _check_stack(channels["stacks"][point])
    experiment["realizations"].names(points.value)


def _check_own_values(values: _Key, kinds: dict[str, str]) -> None:
    for name in values.names(kinds):
        if kinds[name] == "text":
            values[name].text()
        elif values[name].value != "-inf" or kinds[name] == "flag":
            values[name].check(flag if kinds[name] == "flag" else real_number)


def _check_stack(stack: _Key) -> None:
    stack["realizations"].check(whole_number, 1)
    stack["digest"].text()


def _check_method(method: _Key) -> None:
    method["solver"].text()
    method["fingerprint"].text(may_be_null=True)
    if method["parameters"].names():
        method["variant_of"].text()
    elif method["variant_of"].value is not None:
        raise method["variant_of"].fault("null for a method without parameters")
    if (code := method["code"]).value is not None:
        code["python"].text()
        code["bytecode"].text()
    settings = {name: method[name].value for name in _SETTINGS}
    method.check_with(lambda: checked_settings(**settings))


def _check_point(point: _Key) -> list[str]:
    """Returns what differs between realizations, and so needs a stack, besides the channels."""
    point.names(_POINT)
    stacked = [name for name in _PER_DEVICE if isinstance(point.value.get(name), str)]
    # Powers of that kind leave `power_dbm` null, and an SNR beside them leaves the noise null.
    has_snr = point.get("snr_db").value is not None
    nulls = {"power_dbm": "device_power_dbm" in stacked, "noise_dbm": has_snr}
    is_given = point["channel_model"].value == "given"
    elements = point.get("elements", 0).check(whole_number, 0, MAX_ELEMENTS)
    is_drawn = point["channel_model"].value in CHANNEL_MODELS
    for name in ("antennas", "devices", *nulls) if is_given else PARAMETERS:
        is_optional = name in RIS_PARAMETERS and not (elements and is_drawn)
        key = point.get(name) if is_optional else point[name]
        if key.value is not None or not nulls.get(name, is_optional):
            key.check(PARAMETERS[name].checked)
    if (bits := point.get("phase_bits")).value is not None:
        if not elements:
            raise bits.fault("null for a point without a RIS")
        bits.check(whole_number, 1, MAX_PHASE_BITS)
    if has_snr:
        point["snr_db"].check(real_number, 2 * DBM_RANGE[0], 2 * DBM_RANGE[1])
    for name, check in _PER_DEVICE.items():
        if (values := point.get(name)).value is not None and name not in stacked:
            values.check_with(lambda: check_length(name, check(values.value), point.value["devices"]))  # noqa: B023
    point.get("fixed_positions", False).check(flag)
    point.get("relative_error_variance", 0).check(real_number, 0, MAX_VARIANCE)
    if (variance := point.get("error_variance", 0)).value is not None or "device_error_variance" not in stacked:
        variance.check(real_number, 0, MAX_VARIANCE)
    if elements and variance.value != 0:
        raise variance.fault("0 for a point with a RIS")
    kind = kind_named(point.get("problem", "uniform-forcing").text(PROBLEMS), elements)
    for name in PROBLEM_PARAMETERS.keys() - kind.required_parameters().keys():
        if point.get(name).value is not None:
            raise point[name].fault(f"null for the problem {kind.name}")
    if own := {name: point[name].value for name in kind.required_parameters()}:
        point.check_with(lambda: kind.problem_class(**own))
    return [*stacked, *(array.name for array in kind.instance_arrays[1:] if not is_drawn)]
