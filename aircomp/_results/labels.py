"""Names for points and parameters."""

from typing import Any

from aircomp._model.scenario import PARAMETERS
from aircomp._results.manifest import Manifest


def varying_parameters(manifest: Manifest) -> list[str]:
    return [name for name in PARAMETERS if len({point.get(name) for point in manifest.points.values()}) > 1]


def settings_text(parameters: dict[str, Any], names: list[str]) -> str:
    return ", ".join(f"{name}={parameters[name]:.12g}" for name in names if name in parameters)


def point_labels(manifest: Manifest, always: tuple[str, ...] = ()) -> dict[str, str]:
    names = list(dict.fromkeys([*always, *varying_parameters(manifest)])) or ["antennas", "devices"]
    return {point: settings_text(parameters, names) for point, parameters in manifest.points.items()}


def axis_label(name: str) -> str:
    return PARAMETERS[name].metadata["meaning"]
