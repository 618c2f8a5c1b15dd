"""A user's function, packed so that it runs on a worker where it is not installed."""

import atexit
import importlib
import pickle
import shutil
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cloudpickle

from aircomp._errors import InputError
from aircomp._user_code.finding import Found, is_users_module, nearby_sources
from aircomp._user_code.fingerprint import Fingerprint


@dataclass(frozen=True)
class PackedFunction:
    fingerprint: str
    pickled: bytes = field(repr=False)
    sources: dict[str, bytes] = field(repr=False)


def pack(found: Found, name: str) -> PackedFunction:
    fingerprint = Fingerprint()
    fingerprint.add([found.function, sorted(found.sources.values())])
    # What these modules import inside a function must be there as well, and an edit of it must count.
    sources = dict(found.sources)
    for module in sorted(fingerprint.modules, key=lambda module: module.__name__):
        if (file := Path(getattr(module, "__file__", None) or "")).is_file():
            nearby = nearby_sources(file, module.__name__)
            fingerprint.add(sorted(text for path, text in nearby.items() if Path(path).name != file.name))
            sources = nearby | sources
    registered = set(cloudpickle.list_registry_pickle_by_value())
    ours = [m for m in fingerprint.modules if m.__name__ in sys.modules.keys() - registered and is_users_module(m)]
    try:
        for module in ours:
            cloudpickle.register_pickle_by_value(module)
        pickled = cloudpickle.dumps(found.function)
    except Exception as error:
        raise InputError(
            f"{name} cannot be sent to the workers: {error}. Create what cannot be pickled inside the function"
        ) from error
    finally:
        for module in ours:
            cloudpickle.unregister_pickle_by_value(module)
    return PackedFunction(fingerprint.hexdigest(), pickled, sources)


def unpack(packed: PackedFunction) -> Callable[..., Any]:
    if packed.sources:
        folder = Path(tempfile.mkdtemp(prefix="aircomp-code-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        for name, text in packed.sources.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(text)
        sys.path.append(str(folder))
        importlib.invalidate_caches()
    return pickle.loads(packed.pickled)
