"""The two links of a RIS, or their products, from further variables of the channel file."""

import itertools
import math
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from aircomp._channel_files.axes import ANTENNAS, COMPLEX, DEVICES, REALIZATIONS, Axes
from aircomp._channel_files.loader import Reading, read_channels
from aircomp._channel_files.opening import blamed_on, opened
from aircomp._channel_files.stacks import check_entries
from aircomp._channel_files.values import Call, size_text
from aircomp._channel_files.variable_path import Gathered, without_subscripts
from aircomp._channel_files.variables import choose, is_one_part
from aircomp._channel_files.vectors import Dense, dense, in_order, with_axes
from aircomp._errors import InputError
from aircomp._model.ris import LINKS, RisChannels

ELEMENTS, NO_DIRECT_LINK = "elements", "0"
_AXES = {**LINKS, "products": (ANTENNAS, ELEMENTS, DEVICES)}
_KNOWN = (REALIZATIONS, ANTENNAS, ELEMENTS, DEVICES, COMPLEX)

Lengths = dict[str, int]


class _Variable(NamedTuple):
    role: str
    name: str
    values: Dense
    named: Axes | None
    warning: str

    def orders(self) -> Iterator[Axes]:
        """That its long axes could have. One without realizations is the same in all."""
        for order in itertools.permutations((REALIZATIONS, *_AXES[self.role]), self.values.array.ndim):
            inner = list(order[self.values.outer :])
            is_as_named = self.named is None or [axis for axis in self.named if axis in inner] == inner
            if is_as_named and all(known in (None, axis) for known, axis in zip(self.values.axes, order, strict=True)):
                yield order

    def lengths(self, order: Axes) -> Lengths:
        return dict.fromkeys(_AXES[self.role], 1) | dict(zip(order, self.values.array.shape, strict=True))

    def spelling(self, order: Axes) -> str:
        return f"{self.name}({','.join(order[self.values.outer :])})" if order[self.values.outer :] else self.name


def read_with_ris(path: Path, call: Call, others: Collection[str] = ()) -> tuple[RisChannels, Reading]:
    """A stack, and the reading of its direct link, whose account tells of all the variables."""
    if list(asked := call.ris) not in (["to_receiver", "from_devices"], ["products"]):
        raise InputError("for a RIS, name the variables of both to_receiver and from_devices, or only of the products")
    if stray := [role for role, text in asked.items() if not isinstance(text, str)]:
        raise InputError(f"{stray[0]} must name a variable, such as 'G' or 'G(elements,antennas)'")
    if call.devices is not None or call.skip_blocked:
        raise InputError("with a RIS, the devices cannot be cut into groups, and no realizations can be skipped")
    variables = [_variable(path, role, text) for role, text in asked.items()]
    direct, known = None, {}
    if str(call.variable) != NO_DIRECT_LINK:
        direct = read_channels(path, call, True, [*others, *(without_subscripts(one.name) for one in variables)])
        if isinstance(direct.channels, list):
            raise InputError(f"{path}: with a RIS, the direct link must have one shape in all realizations")
        known = dict(zip((REALIZATIONS, ANTENNAS, DEVICES), direct.channels.shape, strict=True))
        known = {axis: length for axis, length in known.items() if (axis, length) != (REALIZATIONS, 1)}
    with blamed_on(str(path)):
        orders, lengths = _only_reading(variables, known)
        count = lengths.get(REALIZATIONS, 1)
        check_entries(count * max(math.prod(lengths[axis] for axis in _AXES[role]) for role in ("direct", *asked)))
        arrays = []
        for one, order in zip(variables, orders, strict=True):
            own = {REALIZATIONS: 1} | one.lengths(order)
            array = in_order(one.values, order, own)
            arrays.append(np.broadcast_to(array, (count, *array.shape[1:])))
        matrices = np.broadcast_to(direct.channels if direct else 0j, (count, lengths[ANTENNAS], lengths[DEVICES]))
        channels = RisChannels.from_products(matrices, *arrays) if call.products else RisChannels(matrices, *arrays)
    told = [f"{one.role} from {one.spelling(order)}" for one, order in zip(variables, orders, strict=True)]
    warnings = [one.warning for one in variables if one.warning]
    account = f"{direct.account if direct else f'read {path} with no direct link'}; {' and '.join(told)}"
    account = "; ".join([f"{account}, as a RIS of {lengths[ELEMENTS]} elements", *warnings])
    sources = np.column_stack([np.arange(count), np.zeros(count, int)])
    name, warnings = direct.variable if direct else NO_DIRECT_LINK, [*(direct.warnings if direct else ()), *warnings]
    return channels, Reading(channels.direct, name, account, warnings, call, (count, lengths[DEVICES]), sources)


def _variable(path: Path, role: str, text: str) -> _Variable:
    with opened(path, text) as contents, blamed_on(str(path)):
        if contents.chosen:
            raise InputError("a text file holds one matrix, and a RIS needs several. Use .npz, .mat or HDF5")
        name, named = with_axes(contents, text, _KNOWN)
        if stray := [axis for axis in named or () if axis not in (REALIZATIONS, *_AXES[role])]:
            raise InputError(f"{role} has the axes {', '.join(_AXES[role])} and perhaps realizations, not {stray[0]}")
        if named and len(set(named)) < len(named):
            raise InputError(f"{text} names an axis twice")
        chosen = choose(contents, name, _KNOWN)
        selection = chosen.selection
        if chosen.possible_parts and isinstance(selection, Gathered):
            selection = selection._replace(axis=COMPLEX)
        with blamed_on(f"{path}, variable {chosen.name}"):
            values = dense(selection)
        is_half = not np.iscomplexobj(values.array) and is_one_part(contents, chosen.name)
    warning = f"WARNING: {name} is one of a real and an imaginary part; name both, with a comma" * is_half
    return _Variable(role, chosen.name, values, named, warning)


def _only_reading(variables: list[_Variable], known: Lengths) -> tuple[tuple[Axes, ...], Lengths]:
    """The one order of their axes in which the shapes chain."""
    readings = []
    for orders in itertools.product(*(one.orders() for one in variables)):
        lengths, owns = dict(known), list(map(_Variable.lengths, variables, orders))
        chains = all(lengths.setdefault(axis, length) == length for own in owns for axis, length in own.items())
        named = [(axis, own) for one, own in zip(variables, owns, strict=True) for axis in one.named or ()]
        if chains and all(own.get(axis, 1) == lengths.get(axis, 1) for axis, own in named):
            readings.append((orders, lengths))
    if known and REALIZATIONS not in known:  # one direct link serves several realizations only if nothing else fits
        readings = [one for one in readings if REALIZATIONS not in one[1]] or readings
    if len(readings) == 1:
        return readings[0]
    shapes = [f"{one.role} is {size_text(one.values.array.shape)}" for one in variables]
    direct = " × ".join(f"{length} {axis}" for axis, length in known.items())
    found = ", ".join([f"the direct link is {direct}"] * bool(known) + shapes)
    if not readings:
        wanted = ", and ".join(f"{one.role} {' × '.join(_AXES[one.role])}" for one in variables)
        raise InputError(f"the shapes do not chain: {found}. In some order, and perhaps with realizations: {wanted}")
    spellings = (" and ".join(map(repr, map(_Variable.spelling, variables, orders))) for orders, _ in readings[:4])
    raise InputError(
        f"{found}, which can be read in {len(readings)} ways. Name the axes, as in {'; or '.join(spellings)}"
    )
