"""An older `manifest.json` as today's. What is damaged is passed on, for the check that names it."""

from collections.abc import Mapping
from typing import Any

EARLIER_RULES = "before_format_6"  # marks the code of a method whose rows followed the rules of `methods.py`


def migrated(stored: dict[str, Any], version: int) -> dict[str, Any]:
    """Changes `stored` in place."""
    if version >= 6:
        return stored
    experiment = _table(stored.get("experiment"))
    experiment.update({"device_stacks": {}, "uses_snr": False, "parameters": {}, "point_parameters": {}} | experiment)
    if version < 5 and "model" in (channels := _table(experiment.get("channels"))):
        channels["models"] = [channels.pop("model")]
    python = _table(stored.get("versions")).get("python", "")
    for method in map(_table, _table(experiment.get("methods")).values()):
        # Before format 4 there were no designs from files, so every fingerprint was of bytecode.
        code = {"python": python, "bytecode": method["fingerprint"]} if method.get("fingerprint") else None
        method.update({"normalize": False, "variant_of": None, "parameters": {}, "code": code} | method)
        _table(method["code"]).pop("source", None)
        _table(method["code"])[EARLIER_RULES] = True
    return stored


def has_earlier_rules(method: Mapping[str, Any]) -> bool:
    """A folder keeps the mark through its upgrade, until that method is run again."""
    return EARLIER_RULES in (method.get("code") or ())


def _table(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}
