"""The folder for what is built once per machine. It holds code that we run, so nobody else may be able to change it."""

import contextlib
import os
import shutil
import stat
import sys
import tempfile
from pathlib import Path

import platformdirs

from aircomp._text import printable

CACHE_VARIABLE = "AIRCOMP_CACHE_DIR"
WRITABLE_BY_OTHERS = stat.S_IWGRP | stat.S_IWOTH


def usable_folder(name: str) -> Path:
    """In $AIRCOMP_CACHE_DIR or the user's cache folder, or else in a private one among the temporary files.

    One that is full but read-only, as in a container, is copied there, since more may have to be built.
    """
    usual = Path(os.environ.get(CACHE_VARIABLE) or platformdirs.user_cache_dir("aircomp")).absolute() / name
    if not (fault := _why_unsafe(usual) or _why_read_only(usual)):
        return usual
    is_full = not _why_unsafe(usual) and bool(_files_in(usual))
    try:
        spare = _spare_folder(name, usual if is_full else None)
    except OSError:
        if not is_full:
            raise
        return usual
    if not is_full:
        print(printable(f"aircomp: {fault}, so the kernel cache is kept in {spare.parent}"), file=sys.stderr)
    return spare


def _spare_folder(name: str, original: Path | None) -> Path:
    # Windows has no user numbers, and gives each user a temporary folder of their own.
    root = f"aircomp-cache-{os.getuid()}" if hasattr(os, "getuid") else "aircomp-cache"
    folder = Path(tempfile.gettempdir(), root, name)
    if _why_unsafe(folder) or _why_read_only(folder):
        folder = Path(tempfile.mkdtemp(prefix="aircomp-cache-"), name)
        folder.mkdir(mode=0o755)
    if original and not any(folder.iterdir()):
        # Other processes may do the same, so the copy appears whole or not at all.
        with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            (copy := Path(scratch, name)).mkdir(mode=0o755)
            for file in _files_in(original):
                shutil.copyfile(file, copy / file.name).chmod(0o644)
            copy.replace(folder)
    return folder


def _why_read_only(folder: Path) -> str | None:
    try:
        folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder.mkdir(mode=0o755, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        return f"cannot write to {folder.parent} ({error.strerror})"
    return _why_unsafe(folder)  # someone may have been quicker to make it


def _why_unsafe(folder: Path) -> str | None:
    """The administrator can change any program, and so is trusted."""
    if not hasattr(os, "getuid"):
        return None
    for path in (folder.parent, folder, *_files_in(folder)):
        with contextlib.suppress(OSError):  # what cannot be reached is not run either
            if {path.lstat().st_uid, (status := path.stat()).st_uid} - {0, os.getuid()}:
                return f"{path} belongs to another user"
            is_sticky_root = path == folder.parent and status.st_mode & stat.S_ISVTX  # as /tmp is
            if _may_others_write(status) and not is_sticky_root:
                return f"other users can write to {path}"
    return None


def _files_in(folder: Path) -> list[Path]:
    """Without the locks."""
    try:
        return list(folder.glob("[!.]*"))
    except OSError:
        return []


def _may_others_write(status: os.stat_result) -> bool:
    """Many systems give each user a group of their own name, and let it write to all that the user makes."""
    import grp
    import pwd

    if status.st_mode & WRITABLE_BY_OTHERS != stat.S_IWGRP:
        return bool(status.st_mode & WRITABLE_BY_OTHERS)
    try:
        return grp.getgrgid(status.st_gid).gr_name != pwd.getpwuid(status.st_uid).pw_name
    except KeyError:
        return True
