"""What `aircomp inspect` says of a file."""

from pathlib import Path

from aircomp._channel_files.loader import ways_out
from aircomp._channel_files.opening import blamed_on, opened
from aircomp._channel_files.outline import Entry, outline, with_pairs
from aircomp._channel_files.polar import polar_advice, polar_pair
from aircomp._channel_files.suggestions import likely_commands
from aircomp._channel_files.values import NUMBERS, Call, Doubt, size_text
from aircomp._text import indented, printable

_MOST_LINES = 200


def inspection(path: Path) -> list[str]:
    """Paragraphs. The arrays are not loaded, so their values are not checked."""
    try:
        with opened(path, None) as contents, blamed_on(str(path)):
            entries, commands = outline(contents), likely_commands(path, contents, Call())
    except Doubt as doubt:
        return [indented(str(doubt), *ways_out(path, None, Call(), doubt))]
    paths = [printable(entry.path([f"1:{length}" for length in entry.lengths])) for entry in entries[:_MOST_LINES]]
    width = min(max(map(len, paths), default=0), 60)
    lines = [f"{shown:{width}}  {_description(entry)}" for shown, entry in zip(paths, entries, strict=False)]
    lines += [f"and {len(entries) - len(lines)} more"] * (len(entries) > len(lines))
    paragraphs = [indented(f"{path} holds:", *lines or ["nothing"], *contents.remarks)]
    if pair := polar_pair(with_pairs(entries)):
        paragraphs.append(polar_advice(*pair))
    elif not commands:
        paragraphs.append("None of that can be read as channels: it holds no matrix, or one past the size limits.")
    if commands:
        paragraphs.append(indented("Likely commands. Check the sizes, since a file does not name its axes:", *commands))
    return paragraphs


def _description(entry: Entry) -> str:
    value = entry.value
    kind = ("complex" if value.is_complex else "real") if value.kind == NUMBERS else value.kind
    size = size_text(value.shape) + " " if value.shape or value.kind == NUMBERS else ""
    blocks = f"{entry.leading} blocks, " * (entry.leading > 1)
    return f"{blocks}{size}{kind}" + " (the first)" * bool(entry.containers or blocks)
