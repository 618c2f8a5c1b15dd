"""The formats that are not read, each with the one line that converts it."""

import shlex
import sys
import zipfile
from pathlib import Path
from typing import NamedTuple

from aircomp._errors import InputError
from aircomp._text import indented, shell_path, shell_word


class Conversion(NamedTuple):
    what: str
    suffix: str  # of its result
    command: str  # with {source} and {target}


def _python(what: str, suffix: str, code: str) -> Conversion:
    # Windows drops double quotes on a word's way to its program.
    code = code.replace('"', "'") if sys.platform == "win32" else code
    quoted = shell_word(code).replace("{", "{{").replace("}", "}}")
    return Conversion(what, suffix, f"python -c {quoted} {{source}} {{target}}")


def _objects(what: str, modules: str, loaded: str) -> Conversion:
    """Dictionaries become names such as a/b. A list becomes an axis if its elements are alike, and else more names."""
    return _python(
        what,
        ".npz",
        f'import sys, numpy{modules}; s = open(sys.argv[1], "rb"); x = {loaded}; '
        'f = lambda v: {f"{i}/{k}".strip("/"): a for i, w in v.items() for k, a in f(w).items()} '
        'if hasattr(v, "items") else g([*map(f, v)]) if isinstance(v, (list, tuple)) '
        'else f(v.tolist()) if getattr(v, "dtype", 0) == object '
        'else {"": v.numpy(force=True) if hasattr(v, "detach") else numpy.asarray(v)}; '
        "g = lambda p: {k: numpy.stack([q[k] for q in p]) for k in p[0]} "
        "if len({str([(k, a.shape) for k, a in q.items()]) for q in p}) == 1 else f(dict(enumerate(p, 1))); "
        'numpy.savez(sys.argv[2], **{k or "H": a for k, a in f(x if x[1:] else x[0]).items()})',
    )


_TRUSTED = "it holds Python objects, which are never unpickled, since that can run any code. If you trust the file"
_EACH = 'for _ in iter(s.peek, b"")'  # more may have been appended
_NEEDS_TORCH = "it is a PyTorch file, which is not read. Where torch is installed"
TORCH = _objects(_NEEDS_TORCH, ", torch", '[torch.load(s, "cpu", weights_only=True)]')
PICKLE = _objects(_TRUSTED, ", pickle", f"[pickle.load(s) {_EACH}]")
OBJECT_NPY = _objects(_TRUSTED, "", f"[numpy.load(s, allow_pickle=True) {_EACH}]")
OBJECT_NPZ = _objects(_TRUSTED, "", "[numpy.load(s, allow_pickle=True)]")
JSON = _objects(
    "it is JSON, which is not read. For nested lists of numbers or of {re, im}, or an object of such lists",
    ", json",
    "[json.load(s, object_hook=lambda d: next((d[a] + 1j * numpy.array(d[b]) "
    'for a, b in [("re", "im"), ("real", "imag")] if set(d) == {a, b}), d))]',
)
SPREADSHEET = _python(
    "it is a spreadsheet, which is not read. Save it as CSV. Or, with openpyxl installed and a block for each sheet",
    ".csv",
    "import sys, pandas; x = pandas.read_excel(sys.argv[1], None, header=None, dtype=object); "
    'open(sys.argv[2], "w", -1, "utf-8")'
    '.write("".join("# %r\\n" % k + v.to_csv(header=False, index=False) for k, v in x.items()))',
)
PARQUET = _python(
    "it is a Parquet table, which is not read as channels. For a matrix",
    ".csv",
    "import sys, pandas; pandas.read_parquet(sys.argv[1]).to_csv(sys.argv[2])",
)
OCTAVE = Conversion(
    "it is in Octave's binary format, which is not read. With Octave",
    ".mat",
    "IN={source} OUT={target} octave-cli --eval "
    + shlex.quote('x = load(getenv("IN")); save("-v7", getenv("OUT"), "-struct", "x")'),
)
GZIP = Conversion("it is compressed with gzip. To unpack it", "", "gzip -dc {source} > {target}")

_BY_CONTENT = {b"Octave-1-": OCTAVE, b"\x1f\x8b": GZIP, b"PAR1": PARQUET, b"\xd0\xcf\x11\xe0": SPREADSHEET}
BY_SUFFIX = {".pt": TORCH, ".pth": TORCH, ".pkl": PICKLE, ".pickle": PICKLE, ".json": JSON}
BY_SUFFIX |= dict.fromkeys((".xlsx", ".xlsm", ".xls", ".ods"), SPREADSHEET)


def conversion_for(path: Path, head: bytes) -> Conversion | None:
    if by_content := next((one for mark, one in _BY_CONTENT.items() if head.startswith(mark)), None):
        return by_content
    if head.startswith(b"PK") and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
        if any(name.endswith("/data.pkl") for name in names):
            return TORCH
        if "xl/workbook.xml" in names:
            return SPREADSHEET
    is_pickle = head[:1] == b"\x80" and head[1:2] in (b"\x02", b"\x03", b"\x04", b"\x05")
    return BY_SUFFIX.get(path.suffix.lower(), PICKLE if is_pickle else None)


def refusal(path: Path, conversion: Conversion) -> InputError:
    plain = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    target = plain.with_suffix(conversion.suffix or plain.suffix)
    while target.exists():
        target = target.with_stem(target.stem + "_converted")
    command = conversion.command.format(source=shell_path(path), target=shell_path(target))
    return InputError(indented(f"{conversion.what}, this makes {target.name} of it:", command))
