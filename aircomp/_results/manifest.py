"""`manifest.json`: the format version, what the folder is meant to hold, and the package versions."""

import json
import math
import platform
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

from aircomp._errors import InputError
from aircomp._migrations.manifests import migrated
from aircomp._model.scenario import RIS_PARAMETERS
from aircomp._results.files import write_text
from aircomp._results.manifest_keys import check_keys, format_version
from aircomp._version import __version__

NAME = "manifest.json"
FORMAT_VERSION = 6
# The parameters that a point may leave out, each with the value that it then has. At that value it is no part of the
# point's id, so a new parameter changes no id.
OPTIONAL_PARAMETERS = {
    "problem": "uniform-forcing",
    "weights": None,
    "device_power_dbm": None,
    "snr_db": None,
    "served": None,
    "mse_target": None,
    "phase_bits": None,
    **dict.fromkeys(RIS_PARAMETERS),
    "elements": 0,
    "fixed_positions": False,
    "error_variance": 0.0,
    "device_error_variance": None,
    "relative_error_variance": 0.0,
}
DEVICE_COLUMNS = "weights", "device_power_dbm", "device_error_variance"  # with a number for each device
CHANNELS = "channels"  # the name of their stack
_PACKAGES = ("numpy", "numba", "scipy", "cvxpy", "scs", "ray", "pandas", "pyarrow")


@dataclass
class Manifest:
    seed: int
    channels: dict[str, Any]  # the "models", and where channels that are stored came from
    points: dict[str, dict[str, Any]]  # by id: its parameters
    methods: dict[str, dict[str, Any]]  # by name: its solver, fingerprint, code, variant and settings
    realizations: dict[str, dict[str, int]]  # by point and method: how many rows belong in the folder
    device_stacks: dict[str, dict[str, Any]] = field(default_factory=dict)  # by point and name; all but the channels
    uses_snr: bool = False  # the noise was given as an SNR, so reports show it as one
    parameters: dict[str, str] = field(default_factory=dict)  # the user's own, by name: "number", "text" or "flag"
    point_parameters: dict[str, dict[str, Any]] = field(default_factory=dict)  # their values, at the points with any
    format_version: int = FORMAT_VERSION  # of the file that this was read from

    def stacks_of(self, point: str) -> dict[str, dict[str, Any]]:
        """By name: the "realizations" and the "digest" of each array that is stored for a point."""
        channels = self.channels.get("stacks", {})
        return ({CHANNELS: channels[point]} if point in channels else {}) | self.device_stacks.get(point, {})

    def families(self) -> dict[str, dict[str, dict[str, Any]]]:
        """The `methods`, with the variants of one function together under its name."""
        families: dict[str, dict[str, dict[str, Any]]] = {}
        for name, method in self.methods.items():
            families.setdefault(method["variant_of"] or name, {})[name] = method
        return families

    def forget(self, methods: Iterable[str]) -> None:
        """And the points that have no other."""
        for name in methods:
            del self.methods[name]
            for counts in self.realizations.values():
                counts.pop(name, None)
        for point in [point for point, counts in self.realizations.items() if not counts]:
            for table in (self.points, self.realizations, self.point_parameters, self.device_stacks):
                table.pop(point, None)
            self.channels.get("stacks", {}).pop(point, None)

    def record_stack(self, point: str, name: str, realizations: int, digest: str) -> None:
        entry = {"realizations": realizations, "digest": digest}
        if name == CHANNELS:
            self.channels.setdefault("stacks", {})[point] = entry
        else:
            self.device_stacks.setdefault(point, {})[name] = entry


def has_channel_errors(point: Mapping[str, Any]) -> bool:
    """From its parameters. `error_variance` is the highest, or None if the variances differ between realizations."""
    return point["error_variance"] != 0


def is_edited(method: Mapping[str, Any], other: Mapping[str, Any]) -> bool | None:
    """None if no fingerprint can tell, since each version of Python has its own bytecode."""
    old, new = method["code"], other["code"]
    if not old or not new:
        return method["fingerprint"] != other["fingerprint"]
    if old["bytecode"] == new["bytecode"] or old["python"] == new["python"]:
        return old["bytecode"] != new["bytecode"]
    return None


def read_manifest(folder: Path) -> Manifest:
    path = folder / NAME
    try:
        stored = json.loads(path.read_bytes())
        if (version := format_version(stored)) <= FORMAT_VERSION:
            check_keys(stored := migrated(stored, version))
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{folder} holds no aircomp results: there is no {NAME} in it") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}. The rows in {folder / 'results'} are untouched") from error
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format version {version}, and this aircomp reads up to {FORMAT_VERSION}. "
            "Install a newer aircomp"
        )
    manifest = Manifest(**stored["experiment"], format_version=version)
    for parameters in manifest.points.values():
        parameters.update({name: math.inf for name, value in parameters.items() if value == "inf"})
        parameters.update(OPTIONAL_PARAMETERS | parameters)
    for values in _own_values(manifest.point_parameters, manifest.methods):
        infinite = [
            name for name in values if manifest.parameters[name] == "number" and values[name] in ("inf", "-inf")
        ]
        values.update({name: float(values[name]) for name in infinite})
    return manifest


def _own_values(point_parameters: dict[str, Any], methods: dict[str, Any]) -> list[dict[str, Any]]:
    return [*point_parameters.values(), *(method["parameters"] for method in methods.values())]


def write_manifest(folder: Path, manifest: Manifest) -> None:
    experiment = asdict(manifest)
    del experiment["format_version"]
    for values in (*experiment["points"].values(), *_own_values(experiment["point_parameters"], experiment["methods"])):
        # JSON has no infinity.
        values.update({name: str(value) for name, value in values.items() if value in (math.inf, -math.inf)})
    versions = {"aircomp": __version__, "python": platform.python_version()}
    versions |= {package: metadata.version(package) for package in _PACKAGES}
    stored = {"format_version": FORMAT_VERSION, "experiment": experiment, "versions": versions}
    write_text(folder / NAME, json.dumps(stored, indent=1, allow_nan=False) + "\n")
