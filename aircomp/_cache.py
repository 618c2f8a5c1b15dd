"""The folder for what is built once per machine."""

import os
import tempfile
from functools import cache
from pathlib import Path

import platformdirs

CACHE_VARIABLE = "AIRCOMP_CACHE_DIR"


@cache
def cache_root() -> Path:
    """$AIRCOMP_CACHE_DIR, else the user's cache folder, else a private one among the temporary files."""
    # Windows has no user numbers, and gives each user a temporary folder of their own.
    user = os.getuid() if hasattr(os, "getuid") else None
    shared_fallback = Path(tempfile.gettempdir(), "aircomp-cache" if user is None else f"aircomp-cache-{user}")
    for folder in (Path(os.environ.get(CACHE_VARIABLE) or platformdirs.user_cache_dir("aircomp")), shared_fallback):
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        # The cache holds code that we run, so a folder that someone else planted in /tmp will not do.
        if folder != shared_fallback or user in (None, folder.lstat().st_uid):
            return folder.absolute()
    return Path(tempfile.mkdtemp(prefix="aircomp-cache-"))
