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


_SAVE = 'numpy.savez(sys.argv[2], **(x if isinstance(x, dict) else {"H": x}))'
_TRUSTED = "which are never unpickled, since that can run any code. If you trust the file"
TORCH = _python(
    "it is a PyTorch file, which is not read. Where torch is installed",
    ".npz",
    'import sys, numpy, torch; x = torch.load(sys.argv[1], "cpu", weights_only=True); '
    'x = x if isinstance(x, dict) else {"H": x if torch.is_tensor(x) else torch.stack(list(x))}; '
    "numpy.savez(sys.argv[2], **{k: v.numpy(force=True) for k, v in x.items() if torch.is_tensor(v)})",
)
PICKLE = _python(
    f"it holds pickled Python objects, {_TRUSTED}",
    ".npz",
    f'import sys, numpy, pickle; x = pickle.load(open(sys.argv[1], "rb")); {_SAVE}',
)
OBJECT_NPY = _python(
    f"it holds Python objects, {_TRUSTED}",
    ".npz",
    f"import sys, numpy; x = numpy.load(sys.argv[1], allow_pickle=True).tolist(); {_SAVE}",
)
OBJECT_NPZ = _python(
    f"it holds Python objects, {_TRUSTED}",
    ".npz",
    "import sys, numpy; x = numpy.load(sys.argv[1], allow_pickle=True); "
    "numpy.savez(sys.argv[2], **{k: v.tolist() for k, v in x.items()})",
)
JSON = _python(
    "it is JSON, which is not read. For nested lists of numbers or of {re, im}, or an object of such lists",
    ".npz",
    'import sys, numpy, json; x = json.load(open(sys.argv[1], "rb"), object_hook=lambda d: next((d[a] + 1j * '
    f'numpy.array(d[b]) for a, b in [("re", "im"), ("real", "imag")] if set(d) == {{a, b}}), d)); {_SAVE}',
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
