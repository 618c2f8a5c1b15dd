"""Points and parameters as reports and messages show them."""

import hashlib
import json
import math
import re
from collections.abc import Mapping
from typing import Any

from aircomp._model.scenario import PARAMETERS, RIS_PARAMETERS, snr_db
from aircomp._problems.table import PROBLEM_PARAMETERS
from aircomp._results.manifest import OPTIONAL_PARAMETERS, Manifest

_MOST_SHOWN_VALUES = 4
_AXIS_LABELS = {
    "method": "Method",
    "problem": "Problem",
    "channel_model": "Channel model",
    "snr_db": "Transmit SNR (dB)",
    "phase_bits": "Bits of each phase",
    "error_variance": "Variance of the channels' errors",
    "relative_error_variance": "Error variance over path gain",
}


def shown_points(manifest: Manifest) -> dict[str, dict[str, Any]]:
    """Each point's parameters. One is text at every point, or else a number; None where the point lacks it."""
    points = {point: _shown(parameters, manifest.uses_snr) for point, parameters in manifest.points.items()}
    for name in ("phase_bits", *RIS_PARAMETERS, *PROBLEM_PARAMETERS):
        if any(parameters[name] != OPTIONAL_PARAMETERS[name] for parameters in manifest.points.values()):
            values = _optional_values(manifest, name)
            points = {point: shown | {name: values[point]} for point, shown in points.items()}
    for name, values in _errors_and_positions(manifest).items():
        points = {point: shown | {name: values[point]} for point, shown in points.items()}
    texts = {name for shown in points.values() for name, value in shown.items() if isinstance(value, str)}
    models = {point: {"channel_model": manifest.points[point]["channel_model"]} for point in points}
    has_models = len({model["channel_model"] for model in models.values()}) > 1
    own = [name for name in manifest.parameters if any(name in values for values in manifest.point_parameters.values())]
    return {
        point: (models[point] if has_models else {})
        | shown
        | {name: value_text(shown[name]) for name in texts}
        | shown_values(dict.fromkeys(own) | manifest.point_parameters.get(point, {}))
        for point, shown in points.items()
    }


def shown_values(own: Mapping[str, Any]) -> dict[str, Any]:
    """Reports treat a flag as text."""
    return {name: str(value) if isinstance(value, bool) else value for name, value in own.items()}


def variant_name(method: str, parameters: Mapping[str, Any]) -> str:
    """Equal values give the same name, and no others do. Points' ids depend on it, so it never changes."""

    def text(value: Any) -> str:
        if isinstance(value, str):
            return json.dumps(value, ensure_ascii=False) if re.search(r'[][,="]', value) else value
        return repr(int(value) if isinstance(value, float) and value.is_integer() and abs(value) <= 2**53 else value)

    settings = ",".join(f"{name}={text(parameters[name])}" for name in sorted(parameters))
    return f"{method}[{settings}]" if parameters else method


def _shown(parameters: dict[str, Any], uses_snr: bool) -> dict[str, Any]:
    shown = {"problem": parameters["problem"]}
    for name in PARAMETERS:
        if name == "noise_dbm" and uses_snr:
            shown["snr_db"] = _snr(parameters)
        elif name == "power_dbm" and parameters["device_power_dbm"] is not None:
            shown[name] = vector_text(parameters["device_power_dbm"])
        elif name in parameters and name not in RIS_PARAMETERS:
            shown[name] = parameters[name]
    return shown | {"weights": vector_text(parameters["weights"] or "equal")}


def _errors_and_positions(manifest: Manifest) -> dict[str, dict[str, Any]]:
    """By name and point, where any point has them. Variances that are given in both ways share one name."""
    shares = {point: own["relative_error_variance"] for point, own in manifest.points.items()}
    variances = {
        point: own["error_variance"] if (each := own["device_error_variance"]) is None else vector_text(each)
        for point, own in manifest.points.items()
        if not shares[point]
    }
    shown: dict[str, dict[str, Any]] = {}
    if any(variances.values()):
        shown["error_variance"] = {
            point: f"{share:.12g} of the path gain" for point, share in shares.items()
        } | variances
    elif any(shares.values()):
        shown["relative_error_variance"] = shares
    if any(own["fixed_positions"] for own in manifest.points.values()):
        shown["fixed_positions"] = {point: str(own["fixed_positions"]) for point, own in manifest.points.items()}
    return shown


def _optional_values(manifest: Manifest, name: str) -> dict[str, Any]:
    """By point. Continuous phases have infinitely many bits, and what all RISs share does not tell points apart."""
    values = {point: parameters[name] for point, parameters in manifest.points.items()}
    with_ris = [point for point, parameters in manifest.points.items() if parameters["elements"]]
    if name == "phase_bits":
        values |= {point: values[point] or math.inf for point in with_ris}
    shared = {values[point] for point in with_ris}
    is_shared = len(shared) == 1 and name not in ("elements", *PROBLEM_PARAMETERS)
    return dict.fromkeys(values, *shared) if is_shared else values


def _snr(parameters: dict[str, Any]) -> float | str:
    if parameters["snr_db"] is not None:
        return parameters["snr_db"]
    if parameters["power_dbm"] is None:
        return f"noise {parameters['noise_dbm']:.12g} dBm"
    return float(snr_db(parameters["power_dbm"], parameters["noise_dbm"]))


def vector_text(values: str | list[float]) -> str:
    if isinstance(values, str):
        return values
    if len(values) <= _MOST_SHOWN_VALUES and all(float(f"{value:g}") == value for value in values):
        return f"[{' '.join(f'{value:g}' for value in values)}]"
    return f"[{values[0]:.3g} ...] {hashlib.sha256(repr(values).encode()).hexdigest()[:6]}"


def value_text(value: object) -> str:
    if value is None or value != value:
        return "-"
    return value if isinstance(value, str) else format(value, ".12g")


def varying_parameters(points: dict[str, dict[str, Any]]) -> list[str]:
    return [name for name in next(iter(points.values()), ()) if len({shown[name] for shown in points.values()}) > 1]


def settings_text(parameters: dict[str, Any], names: list[str]) -> str:
    return ", ".join(f"{name}={value_text(parameters[name])}" for name in names if parameters[name] is not None)


def point_labels(manifest: Manifest, always: tuple[str, ...] = ()) -> dict[str, str]:
    points = shown_points(manifest)
    names = list(dict.fromkeys([*always, *varying_parameters(points)])) or ["antennas", "devices"]
    return {point: settings_text(shown, names) for point, shown in points.items()}


def axis_label(name: str) -> str:
    if name in _AXIS_LABELS:
        return _AXIS_LABELS[name]
    return PARAMETERS[name].meaning if name in PARAMETERS else PROBLEM_PARAMETERS.get(name, {}).get("meaning", name)
