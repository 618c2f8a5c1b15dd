"""From a file in any of the formats to checked channels, and a sentence on how it was read."""

import contextlib
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aircomp._channel_files.axes import ANTENNAS, DEVICES, REALIZATIONS, parse_axes
from aircomp._channel_files.inspection import names_a_ris, shape_text, ways_out
from aircomp._channel_files.layout import Layout, layout_of
from aircomp._channel_files.names import MAGNITUDE, PHASE, counted_by, says
from aircomp._channel_files.oddities import not_all_channels, oddities, summary
from aircomp._channel_files.opening import blamed_on, opened
from aircomp._channel_files.stacks import check_stack
from aircomp._channel_files.values import Call, Contents, Doubt
from aircomp._channel_files.variable_path import picking
from aircomp._channel_files.variables import choose, is_one_part, only_candidate, outline
from aircomp._errors import InputError, flag, whole_number
from aircomp._model.matrix import MAX_ENTRIES, MAX_SIDE, Complex
from aircomp._text import indented

Stacks = list[np.ndarray]
Sources = NDArray[np.intp]


class Reading(NamedTuple):
    channels: Complex | list[Complex]
    variable: str
    account: str
    warnings: list[str]  # the part of the account that nobody should miss
    call: Call
    stored_shape: tuple[int, int]  # realizations and devices, before any were cut into groups or skipped
    sources: Sources  # for each realization: which of those it is, and its first device there


def read_channels(path: Path, call: Call, allow_blocked: bool, others: Collection[str] = ()) -> Reading:
    """`others` are variables that are known to hold something else."""
    axes = parse_axes(call.axes)
    if call.variable is not None and not isinstance(call.variable, str):
        raise InputError(f"variable must be a name, such as 'H' or 'h1,h2', not {call.variable!r}")
    group_size = None if call.devices is None else whole_number("devices", call.devices, 1, MAX_SIDE)
    skips = flag("skip_blocked", call.skip_blocked)
    call = call._replace(axes=",".join(axes or ()) or None, devices=group_size, skip_blocked=skips)
    contents = None
    with contextlib.ExitStack() as cleanup:
        try:
            is_one_matrix = group_size is None and REALIZATIONS not in (axes or ())
            contents = cleanup.enter_context(opened(path, call.variable, is_one_matrix))
            return _read(path, contents, call, allow_blocked, others)
        except InputError as error:
            lines = ways_out(path, contents, call, error)
            raise InputError(indented(str(error), *lines)) from error.__cause__


def _read(path: Path, contents: Contents, call: Call, allow_blocked: bool, others: Collection[str]) -> Reading:
    with blamed_on(str(path)):
        name = contents.chosen or (only_candidate(contents, others) if call.variable is None else call.variable)
        chosen = choose(contents, name)
    place = str(path) if contents.chosen else f"{path}, variable {chosen.name}"
    warnings = list(contents.warnings)
    if not call.ris and names_a_ris(contents):
        warnings.append("WARNING: its RIS was left out; to read it, add --to-receiver and --from-devices")
    with blamed_on(place):
        layout = layout_of(contents, chosen, parse_axes(call.axes))
        stacks = layout.stacks(call.devices)
        warnings += _signs_of_other_content(contents, layout, stacks[0], chosen.name)
        stored_shape = sum(map(len, stacks)), stacks[0].shape[2]
        stacks, sources = _in_groups(stacks, call.devices, warnings)
        if call.skip_blocked:
            stacks, sources = _unblocked(stacks, sources, warnings)
        stacks = [np.ascontiguousarray(stack, complex) for stack in stacks]
        _check(stacks, allow_blocked)
        is_real = not any(stack.imag.any() for stack in stacks)
        warnings += _signs_in_the_name(contents, layout, chosen.name, is_real)
    shapes = Counter[tuple[int, ...]]()
    for stack in stacks:
        shapes[stack.shape[1:]] += len(stack)
    found = ", ".join(shape_text(count, *shape) for shape, count in shapes.items())
    remarks = [found, *contents.remarks, *["all values are real"] * is_real, *warnings]
    channels: Complex | list[Complex] = stacks[0]
    if len(stacks) > 1:
        channels = [matrix for stack in stacks for matrix in stack] if len(shapes) > 1 else np.concatenate(stacks)
    account = f"read {place} ({layout}) as {'; '.join(remarks)}"
    return Reading(channels, "" if contents.chosen else chosen.name, account, warnings, call, stored_shape, sources)


def _in_groups(stacks: Stacks, size: int | None, warnings: list[str]) -> tuple[Stacks, Sources]:
    groups, sources, done = [], [], 0
    for stack in stacks:
        count, antennas, pool = stack.shape
        each, left = divmod(pool, devices := size or pool)
        if not each:
            raise InputError(f"it has {pool} devices, too few for groups of {size}")
        if left and (warning := f"left out the last {left} of {pool} devices, which fill no group") not in warnings:
            warnings.append(warning)
        cut = stack[:, :, : pool - left].reshape(count, antennas, each, devices)
        groups.append(cut.swapaxes(1, 2).reshape(-1, antennas, devices))
        sources.append(np.mgrid[done : done + count, : pool - left : devices].reshape(2, -1).T)
        done += count
    return groups, np.concatenate(sources)


def _unblocked(stacks: Stacks, sources: Sources, warnings: list[str]) -> tuple[Stacks, Sources]:
    kept = [np.all(stack.any(axis=1), axis=1) for stack in stacks]
    left = sources[np.concatenate(kept)]
    if not len(left):
        raise Doubt(f"each of its {len(sources)} realizations has a device with no channel, so none is left")
    warnings.append(f"left out {len(sources) - len(left)} of {len(sources)} realizations for a device with no channel")
    return [stack[mask] for stack, mask in zip(stacks, kept, strict=True) if mask.any()], left


def _check(stacks: list[Complex], allow_blocked: bool) -> None:
    done = 0
    for stack in stacks:
        try:
            check_stack(stack, allow_blocked, done)
        except InputError as error:
            blocked = ~np.concatenate([np.all(one.any(axis=1), axis=1) for one in stacks])
            can_skip = "all-zero" in str(error) and not blocked.all()
            hint = f". --skip-blocked leaves out such realizations, here {blocked.sum()} of {len(blocked)}"
            raise Doubt(f"{error}{hint * can_skip}", *[Call(skip_blocked=True)] * can_skip) from error
        done += len(stack)


def _signs_of_other_content(contents: Contents, layout: Layout, stack: np.ndarray, name: str) -> list[str]:
    """A clear one is refused where a subscript can leave it out, and the user has given none."""
    odd = oddities(stack[: MAX_ENTRIES // stack[0].size + 1, :, : 4 * MAX_SIDE])  # a sample, if it is large
    names, labels, shape = (ANTENNAS, DEVICES), layout.labels(layout.first), layout.first.shape
    reasons = [f"{names[one.axis][:-1]} {one.place + 1} has {one.kind}" for one in odd]
    clear = {(names[one.axis], one.place) for one in odd if one.is_clear}
    if clear and not contents.chosen and not layout.route and all(labels.count(label) == 1 for label, _ in clear):
        kept = {axis: [one for one in range(n) if (labels[axis], one) not in clear] for axis, n in enumerate(shape)}
        variables = {"leave that out": picking(name, shape, kept), "take all as channels": picking(name, shape, {})}
        # A cell of one array would take the subscript for itself.
        if any(entry.path(()) == name for entry in outline(contents) if not entry.containers):
            raise not_all_channels(reasons, variables)
    return [f"WARNING: all was taken for channels, although {summary(reasons)} (counting from 1)"] if odd else []


def _signs_in_the_name(contents: Contents, layout: Layout, name: str, is_real: bool) -> Iterator[str]:
    if is_real and is_one_part(contents, name):
        yield "WARNING: this is one of a real and an imaginary part; name both, with a comma, to join them"
    elif is_real and says(name, MAGNITUDE, PHASE):
        yield "WARNING: by its name this is a magnitude or a phase, and not the channel"
    # A cell of matrices counts realizations, which programs rely on, so these are no reason to refuse.
    is_cell = len(layout.route) == 1 and layout.route[0].axis is None
    if is_cell and counted_by(name) == DEVICES:
        yield f"WARNING: its cells were taken for realizations; if they are devices, write {name}{{devices}}"
    elif is_cell and is_real and layout.route[0].length == 2:
        yield f"WARNING: if its two cells are a real and an imaginary part, write {name}{{complex}}"
