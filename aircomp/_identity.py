"""Which aircomp this is, exactly."""

import hashlib
from functools import cache
from pathlib import Path

from aircomp._version import __version__


@cache
def identity() -> str:
    """The version with a digest of the source, since two commits may carry one version number."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return f"{__version__} (source {digest.hexdigest()[:8]})"
