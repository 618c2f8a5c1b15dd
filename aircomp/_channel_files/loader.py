"""From a file in any of the formats to checked channels, and a sentence on how it was read."""

import contextlib
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aircomp._channel_files.axes import CHANNEL_AXES, DEVICES, REALIZATIONS, parse_axes
from aircomp._channel_files.gathering import Gathering
from aircomp._channel_files.layout import Layout, layout_of
from aircomp._channel_files.names import counted_by, names_magnitude, names_phase
from aircomp._channel_files.opening import blamed_on, opened
from aircomp._channel_files.stacks import check_stack
from aircomp._channel_files.suggestions import command, likely_commands, shape_text
from aircomp._channel_files.values import Call, Contents, Doubt
from aircomp._channel_files.variables import choose, is_one_part, only_candidate
from aircomp._errors import InputError, flag, whole_number
from aircomp._model.matrix import MAX_SIDE, Complex
from aircomp._text import indented


class Reading(NamedTuple):
    channels: Complex | list[Complex]
    variable: str
    account: str
    warnings: list[str]  # the part of the account that nobody should miss
    call: Call
    stored_shape: tuple[int, int]  # realizations and devices, before any were cut into groups or skipped
    sources: NDArray[np.intp]  # for each realization: which of those it is, and its first device there


def read_channels(path: Path, call: Call, allow_blocked: bool, others: Collection[str] = ()) -> Reading:
    """`others` are variables that are known to hold something else."""
    axes = parse_axes(call.axes)
    if call.variable is not None and not isinstance(call.variable, str):
        raise InputError(f"variable must be a name, such as 'H' or 'h1,h2', not {call.variable!r}")
    group_size = None if call.devices is None else whole_number("devices", call.devices, 1, MAX_SIDE)
    call = Call(call.variable, ",".join(axes or ()) or None, group_size, flag("skip_blocked", call.skip_blocked))
    contents = None
    with contextlib.ExitStack() as cleanup:
        try:
            is_one_matrix = group_size is None and REALIZATIONS not in (axes or ())
            contents = cleanup.enter_context(opened(path, call.variable, is_one_matrix))
            return _read(path, contents, call, allow_blocked, others)
        except InputError as error:
            lines = ways_out(path, contents, call, error)
            raise InputError(indented(str(error), *lines)) from error.__cause__


def ways_out(path: Path, contents: Contents | None, call: Call, error: InputError) -> list[str]:
    if isinstance(error, Doubt):
        changes = ({name: value for name, value in one._asdict().items() if value} for one in error.calls)
        return [command(path, call._replace(**change)) for change in changes]
    with contextlib.suppress(Exception):  # advice is no reason to hide the fault
        return likely_commands(path, contents, call) if contents else []
    return []


def _read(path: Path, contents: Contents, call: Call, allow_blocked: bool, others: Collection[str]) -> Reading:
    with blamed_on(str(path)):
        name = contents.chosen or (only_candidate(contents, others) if call.variable is None else call.variable)
        chosen = choose(contents, name, CHANNEL_AXES)
    place = str(path) if contents.chosen else f"{path}, variable {chosen.name}"
    warnings = list(contents.warnings)
    with blamed_on(place):
        layout = layout_of(contents, chosen, parse_axes(call.axes))
        stacks = Gathering(layout, call.devices).stacks()
        stored_shape = sum(map(len, stacks)), stacks[0].shape[2]
        stacks, sources = _in_groups(stacks, call.devices, warnings)
        if call.skip_blocked:
            stacks, sources = _unblocked(stacks, sources, warnings)
        stacks = [np.ascontiguousarray(stack, complex) for stack in stacks]
        _check(stacks, allow_blocked)
        if is_real := not any(stack.imag.any() for stack in stacks):
            warnings += _signs_of_a_part(contents, chosen.name)
        warnings += _signs_of_another_axis(layout, chosen.name, is_real)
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


def _in_groups(
    stacks: list[np.ndarray], size: int | None, warnings: list[str]
) -> tuple[list[np.ndarray], NDArray[np.intp]]:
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


def _is_blocked(stack: np.ndarray) -> NDArray[np.bool_]:
    return np.asarray(~np.all(stack.any(axis=1), axis=1))


def _unblocked(
    stacks: list[np.ndarray], sources: NDArray[np.intp], warnings: list[str]
) -> tuple[list[np.ndarray], NDArray[np.intp]]:
    kept = [~_is_blocked(stack) for stack in stacks]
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
            blocked = np.concatenate(list(map(_is_blocked, stacks)))
            can_skip = "all-zero" in str(error) and not blocked.all()
            hint = f". --skip-blocked leaves out such realizations, here {blocked.sum()} of {len(blocked)}"
            raise Doubt(f"{error}{hint * can_skip}", *[Call(skip_blocked=True)] * can_skip) from error
        done += len(stack)


def _signs_of_a_part(contents: Contents, name: str) -> list[str]:
    if is_one_part(contents, name):
        return ["WARNING: this is one of a real and an imaginary part; name both, with a comma, to join them"]
    if names_magnitude(name) or names_phase(name):
        return ["WARNING: by its name this is a magnitude or a phase, and not the channel"]
    return []


def _signs_of_another_axis(layout: Layout, name: str, is_real: bool) -> list[str]:
    """A cell of matrices counts realizations, which programs rely on, so these are no reason to refuse."""
    if len(layout.route) != 1 or layout.route[0].axis is not None:
        return []
    if counted_by(name) == DEVICES:
        return [f"WARNING: its cells were taken for realizations; if they are devices, write {name}{{devices}}"]
    if is_real and layout.route[0].length == 2:
        return [f"WARNING: if its two cells are a real and an imaginary part, write {name}{{complex}}"]
    return []
