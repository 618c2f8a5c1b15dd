"""What a file holds, and the likely ways to read it, as commands. Each has been tried as far as shapes can tell."""

import contextlib
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from aircomp._channel_files.axes import ANTENNAS, COMPLEX, DEVICES, REALIZATIONS, STACK_AXES, Axes, parse_axes
from aircomp._channel_files.layout import layout_of
from aircomp._channel_files.names import MAGNITUDE, PHASE, counted_by, polar_advice, says
from aircomp._channel_files.opening import blamed_on, opened
from aircomp._channel_files.values import NUMBERS, Call, Contents, Doubt, size_text
from aircomp._channel_files.variable_path import first_route, split_outside_brackets, without_subscripts
from aircomp._channel_files.variables import Entry, choose, outline, polar_pair, series_of, with_pairs
from aircomp._errors import InputError
from aircomp._model.matrix import MAX_ENTRIES, MAX_SIDE, check_size
from aircomp._model.ris import LINKS
from aircomp._text import indented, printable, shell_path, shell_word

_MOST_COMMANDS, _MOST_TRIED_ENTRIES, _MOST_LINES, _POOL_GROUP = 4, 20, 200, 10
_CHANNELS = re.compile(r"\b(h[a-z]?|chan\w*|csi|cfr)\b(?! (dim|size|shape))")


def command(path: Path, call: Call) -> str:
    line = ["aircomp solve", shell_path(path)]
    for name, value in ({"variable": call.variable, "axes": call.axes, "devices": call.devices} | call.ris).items():
        line += [] if value is None else [f"--{name.replace('_', '-')} {shell_word(str(value))}"]
    return " ".join(line + ["--skip-blocked"] * call.skip_blocked)


def names_a_ris(contents: Contents) -> bool:
    """As `export` does."""
    return LINKS.keys() <= contents.variables.keys()


def shape_text(count: int, antennas: int, devices: int) -> str:
    lengths = zip((count, antennas, devices), STACK_AXES, strict=True)
    return "{} of {} × {}".format(*(f"{length} {axis[:-1] if length == 1 else axis}" for length, axis in lengths))


def ways_out(path: Path, contents: Contents | None, call: Call, error: InputError) -> list[str]:
    if isinstance(error, Doubt):
        changes = ({name: value for name, value in one._asdict().items() if value} for one in error.calls)
        return [command(path, call._replace(**change)) for change in changes]
    with contextlib.suppress(Exception):  # advice is no reason to hide the fault
        return likely_commands(path, contents, call) if contents else []
    return []


def likely_commands(path: Path, contents: Contents, given: Call) -> list[str]:
    """The likeliest first, and near to what was `given`."""
    if not given.ris and given.variable in (None, "direct") and names_a_ris(contents):
        given = given._replace(variable="direct", to_receiver="to_receiver", from_devices="from_devices")
    links = set(map(without_subscripts, given.ris.values()))
    entries = [entry for entry in _ranked(contents, given.variable) if entry.name not in links][:_MOST_TRIED_ENTRIES]
    lists = [_tried(path, contents, _calls(contents, entry, given)) for entry in entries]
    firsts = [line for lines in itertools.zip_longest(*lists) for line in lines if line]
    return firsts[:_MOST_COMMANDS]


def _ranked(contents: Contents, variable: str | None) -> list[Entry]:
    listed = {entry.spelling: entry for by_shape in (False, True) for entry in outline(contents, by_shape)}
    entries = [entry for entry in with_pairs(list(listed.values())) if entry.value.kind == NUMBERS and entry.value.size]
    polar = polar_pair(entries) or ()
    entries = [entry for entry in entries if entry.name not in polar]
    entries = [entry for entry in entries if not says(entry.name, PHASE, MAGNITUDE) or entry.value.is_complex]
    series = series_of(entries)
    if variable and (asked := _asked_for(contents, variable, entries)):
        return asked
    members = {name for entry in series if entry.leading > 2 for name in entry.name.split(",")}
    entries = [*series, *(entry for entry in entries if entry.name.partition(",")[0] not in members)]
    entries = [entry for entry in entries if entry.containers or entry.value.size > 1]
    if any(entry.value.is_complex for entry in entries):
        entries = [one for one in entries if one.value.is_complex or says(one.name.rpartition("/")[2], _CHANNELS)]
    return sorted(entries, key=_likelihood, reverse=True)


def _likelihood(entry: Entry) -> tuple[bool, bool, bool]:
    axis_count = len(entry.value.long_axes) + len(entry.lengths) + (entry.leading > 1)
    return says(entry.name, _CHANNELS), entry.value.is_complex, axis_count > 1


def _asked_for(contents: Contents, variable: str, entries: Sequence[Entry]) -> list[Entry]:
    if contents.chosen:
        return list(entries)
    try:
        chosen = choose(contents, variable)
        route, first = first_route(chosen.selection)
        is_list = bool(route) and route[0].axis != COMPLEX and route[0].container is None
        if first.kind == NUMBERS and not any(gathered.container for gathered in route):
            leading = route[0].length if is_list else 1
            return [Entry(variable, (variable,), (), first, leading)]
    except InputError:
        pass
    name = without_subscripts(split_outside_brackets(variable)[0])
    near = [entry for entry in entries if re.match(rf"{re.escape(name)}($|[.,{{])", entry.name)]
    return near or [entry for entry in entries if entry.name.partition(".")[0] == name.partition(".")[0]]


def _calls(contents: Contents, entry: Entry, given: Call) -> Iterator[Call]:
    outer_count = len(entry.lengths) + (entry.leading > 1)
    is_only = list(contents.variables) == [entry.name] and not entry.containers
    is_obvious = contents.chosen or (is_only and given.variable is None)
    for names in itertools.chain(_from_given(given, outer_count, entry.value.shape), _guesses(contents, entry)):
        leading, names = names[: entry.leading > 1], names[entry.leading > 1 :]
        subscripts, inner = names[: len(entry.lengths)], names[len(entry.lengths) :]
        variable = given.variable if is_obvious else entry.path(subscripts)
        yield given._replace(variable=variable, axes=",".join(leading + inner) or None)


def _from_given(given: Call, outer_count: int, shape: Sequence[int]) -> Iterator[Axes]:
    """The user's names, with the first ones taken for the containers, or with some left out."""
    axes = parse_axes(given.axes) or ()
    if len(axes) == outer_count + len(shape):
        yield axes
    elif len(axes) == len(shape) and min(shape, default=0) > 1 and {ANTENNAS, DEVICES} <= {*axes}:
        yield (REALIZATIONS,) * outer_count + axes
    elif len(axes) > len(shape) and not outer_count:
        yield from itertools.combinations(axes, len(shape))


def _guesses(contents: Contents, entry: Entry) -> Iterator[Axes]:
    """Names for the containers, and then for the arrays' long axes."""
    outer = (entry.leading,) * (entry.leading > 1) + entry.lengths
    long, is_real = entry.value.long_axes, not entry.value.is_complex
    by_realization = (REALIZATIONS,) * len(outer)
    options = [by_realization]
    if outer:
        with_devices = [(*by_realization[:one], DEVICES, *by_realization[one + 1 :]) for one in range(len(outer))]
        is_list = entry.leading > 1 and "," in entry.name and "{" not in entry.name
        is_likely = len(long) < 2 or counted_by(entry.name) == DEVICES or is_list
        options = [*with_devices[::-1], *options] if is_likely else [*options, *with_devices[::-1]]
        options = [(COMPLEX, *by_realization[1:])] * (is_real and outer[0] == 2 and len(long) > 1) + options
        options = [(*by_realization[2:], ANTENNAS, DEVICES)] * (len(outer) > 1 and not long) + options
        options += [(ANTENNAS,)] * (entry.leading > 1 and "," not in entry.name)
    named = [parse_axes(call.axes) or () for call in entry.value.doubt.calls] if entry.value.doubt else []
    lists = [[names + one for one in named + _inner_guesses(contents, long, is_real, names)] for names in options]
    yield from (names for names in itertools.chain(*itertools.zip_longest(*lists)) if names is not None)


def _inner_guesses(contents: Contents, long: Sequence[int], is_real: bool, outer: Axes) -> list[Axes]:
    needed = (ANTENNAS,) if DEVICES in outer else (ANTENNAS, DEVICES)
    guesses: list[Axes] = []
    if is_real and len(long) > len(needed) and 2 in long and COMPLEX not in outer:
        place = len(long) - 1 if long[-1] == 2 else long.index(2)
        rest = _inner_guesses(contents, [*long[:place], *long[place + 1 :]], False, outer)
        guesses += [(*names[:place], COMPLEX, *names[place:]) for names in rest]
    if len(long) < len(needed):
        return [(name,) for name in needed] if long else [()]
    more = (REALIZATIONS,) * (len(long) - len(needed))
    ends = [(more, ()), ((), more)]
    if more and (long[-1] > 4 * long[0] or (contents.drops_axes and long[0] <= 4 * long[-1])):
        ends.reverse()
    orders: list[Axes] = [needed, needed[::-1]]
    if not more and long[0] > long[-1] and (long[0] > MAX_SIDE or long[0] * long[-1] > MAX_ENTRIES):
        orders.reverse()
    return guesses + [(*before, *order, *after) for before, after in ends for order in orders]


def _tried(path: Path, contents: Contents, calls: Iterable[Call]) -> list[str]:
    lines: dict[str, str] = {}
    for call in calls:
        try:
            chosen = choose(contents, contents.chosen or call.variable or next(iter(contents.variables)))
            layout = layout_of(contents, chosen, parse_axes(call.axes))
            count, antennas, devices = layout.shape
            if not call.devices and (devices > MAX_SIDE or antennas * devices > MAX_ENTRIES):
                call = call._replace(devices=_POOL_GROUP)
            check_size(antennas, group := call.devices or devices)
            shapes = layout.sample_shapes()
        except InputError:
            continue
        varying = {name for name, *lengths in zip(STACK_AXES, *shapes, strict=True) if len(set(lengths)) > 1}
        if devices >= group and (set(layout.outer) <= {REALIZATIONS} or varying <= set(layout.outer[-1:])):
            shape = "the sizes differ" if varying else shape_text(count * (devices // group), antennas, group)
            lines.setdefault(str(layout), f"{command(path, call)}   # {shape}")
        if len(lines) == _MOST_COMMANDS:
            break
    return list(lines.values())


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
    matrices = [entry.value for entry in with_pairs(entries) if len(entry.value.long_axes) > 1]
    if commands and not names_a_ris(contents) and len({matrix.shape for matrix in matrices if matrix.is_complex}) > 2:
        paragraphs.append("If two of these are the links of a RIS, add --to-receiver NAME --from-devices NAME.")
    return paragraphs


def _description(entry: Entry) -> str:
    value = entry.value
    kind = ("complex" if value.is_complex else "real") if value.kind == NUMBERS else value.kind
    size = size_text(value.shape) + " " if value.shape or value.kind == NUMBERS else ""
    blocks = f"{entry.leading} blocks, " * (entry.leading > 1)
    return f"{blocks}{size}{kind}" + " (the first)" * bool(entry.containers or blocks)
