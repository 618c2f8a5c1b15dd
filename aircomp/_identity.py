"""Which aircomp this is, exactly."""

import hashlib
from functools import cache
from pathlib import Path

from aircomp._version import __version__


@cache
def identity() -> str:
    """The version with a digest of the source, since two commits may carry one version number."""
    digest = hashlib.sha256()
    # A checkout on Windows has other line ends and another order of paths, and may drive a cluster on Linux.
    for source in sorted(Path(__file__).parent.rglob("*.py"), key=lambda path: path.parts):
        digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} (source {digest.hexdigest()[:8]})"
