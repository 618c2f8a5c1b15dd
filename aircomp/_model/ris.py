"""Channels by way of a reconfigurable intelligent surface (RIS), and what counts as its phases."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from aircomp._errors import InputError
from aircomp._model.matrix import (
    MAX_MAGNITUDE,
    MIN_MAGNITUDE,
    Complex,
    check_size,
    checked_vector,
    numeric_array,
)
from aircomp._text import indented

MAX_ELEMENTS, MAX_PHASE_BITS = 1024, 16
LINKS = {
    "direct": ("antennas", "devices"),
    "to_receiver": ("antennas", "elements"),
    "from_devices": ("elements", "devices"),
}
# Both allow for single precision.
_PHASE_ROUNDING, _PRODUCT_ROUNDING = 1e-6, 1e-6
_FOR_ANGLES = ". For angles in radians, give np.exp(1j * angles)"
AS_LINKS = "if these are the three links of a RIS, give aircomp.RisChannels(direct, to_receiver, from_devices)"


class NotAMatrix(InputError, TypeError, AttributeError):
    """Code that was written for H has been given `RisChannels`."""

    def __init__(self) -> None:
        super().__init__(
            indented(
                "these channels have a RIS, so they are three arrays and not one matrix. For them, write:",
                "def design(channels):",
                "    phases = np.ones(len(channels.from_devices))  # choose them",
                "    H = channels.effective(phases)  # direct + (to_receiver * phases) @ from_devices",
                '    return {"beamformer": my_method(H), "phases": phases}',
            )
        )


@dataclass(frozen=True, eq=False, init=False, repr=False)
class RisChannels:
    """Channels with a reflecting surface, which go wherever H goes. Its phases θ make H = D + G·diag(θ)·R.

    For `sweep`, the arrays may be stacks with the realizations first. One that is not is the same in all of them.
    `channels[i]` is then one realization.

    Args:
        direct: D, complex (antennas, devices), or 0 for none.
        to_receiver: G, complex (antennas, elements).
        from_devices: R, complex (elements, devices).
    """

    direct: Complex
    to_receiver: Complex
    from_devices: Complex

    def __init__(self, direct: ArrayLike, to_receiver: ArrayLike, from_devices: ArrayLike) -> None:
        given = dict(zip(LINKS, (direct, to_receiver, from_devices), strict=True))
        arrays = {name: numeric_array(name, values) for name, values in given.items()}
        if _is_none(arrays["direct"]) and min(arrays["to_receiver"].ndim, arrays["from_devices"].ndim) > 1:
            arrays["direct"] = np.zeros((arrays["to_receiver"].shape[-2], arrays["from_devices"].shape[-1]))
        stack = _stack_shape(*arrays.values())
        for name, array in arrays.items():
            values = np.array(array, complex, order="C")
            _check_entries(name, values)
            is_shared = stack and values.ndim == 2
            object.__setattr__(self, name, np.broadcast_to(values, stack + values.shape) if is_shared else values)

    @classmethod
    def from_products(cls, direct: ArrayLike, products: ArrayLike) -> "RisChannels":
        """From the products G[n, l]·R[l, k] alone, as complex (antennas, elements, devices) or a stack of those."""
        return cls(direct, *_factors(numeric_array("direct", direct), numeric_array("products", products)))

    def effective(self, phases: ArrayLike) -> Complex:
        """H, complex (antennas, devices), for one complex number for each element."""
        factors = checked_vector("phases", phases, self.to_receiver.shape[-1], "element")
        if not np.iscomplexobj(numeric_array("phases", phases)) and not np.isin(factors, (-1, 0, 1)).all():
            raise InputError(f"phases must be complex numbers, and these are real{_FOR_ANGLES}")
        return self.direct + (self.to_receiver * factors) @ self.from_devices

    def __repr__(self) -> str:
        *stack, antennas, elements = self.to_receiver.shape
        sizes = f"{antennas} antennas, {elements} elements, {self.direct.shape[-1]} devices"
        return f"RisChannels({f'{stack[0]} realizations, ' if stack else ''}{sizes})"

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        return len(self.direct) if self.direct.ndim == 3 else self._refuse()

    def __getitem__(self, realizations: Any) -> "RisChannels":
        if self.direct.ndim == 2 or isinstance(realizations, tuple):
            self._refuse()
        return RisChannels(*(getattr(self, name)[realizations] for name in LINKS))

    def __getattr__(self, name: str) -> NoReturn:
        if not name.startswith("_") and hasattr(np.ndarray, name):
            self._refuse()
        raise AttributeError(f"RisChannels has no attribute {name!r}. Its arrays are {', '.join(LINKS)}")

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise NotAMatrix

    __array__ = __abs__ = __neg__ = __matmul__ = __rmatmul__ = __mul__ = __rmul__ = __truediv__ = _refuse
    __add__ = __radd__ = __sub__ = __rsub__ = __pow__ = _refuse


def without_empty_ris(channels: Any) -> Any:
    """A RIS of no elements is none."""
    return channels.direct if isinstance(channels, RisChannels) and not channels.to_receiver.size else channels


def could_be_links(channels: Any) -> bool:
    """Three matrices whose shapes chain. Square ones in a list are more likely to be three realizations."""
    if not isinstance(channels, list | tuple) or len(channels) != len(LINKS):
        return False
    direct, to_receiver, from_devices = shapes = [tuple(getattr(one, "shape", ())) for one in channels]
    if any(len(shape) != 2 for shape in shapes) or (isinstance(channels, list) and len(set(shapes)) == 1):
        return False
    return direct == (to_receiver[0], from_devices[1]) and to_receiver[1] == from_devices[0]


def has_ris(channels: Any) -> bool:
    """Of one realization."""
    if could_be_links(channels):
        raise InputError(f"the channels must be one matrix; {AS_LINKS}")
    return isinstance(channels, RisChannels)


def _is_none(direct: np.ndarray) -> bool:
    return direct.ndim == 0 and bool(direct == 0)


def _check_elements(elements: int) -> None:
    if elements > MAX_ELEMENTS:
        raise InputError(f"{elements} elements are past the size limit of {MAX_ELEMENTS}")


def _stack_shape(direct: np.ndarray, to_receiver: np.ndarray, from_devices: np.ndarray) -> tuple[int, ...]:
    """Empty for one realization."""
    shapes = direct.shape, to_receiver.shape, from_devices.shape
    stacks = {shape[:-2] for shape in shapes} - {()}
    chains = all(len(shape) in (2, 3) for shape in shapes) and len(stacks) < 2
    if not chains or shapes[0][-2:] != (shapes[1][-2], shapes[2][-1]) or shapes[1][-1] != shapes[2][-2]:
        found = ", ".join(f"{name} is {shape}" for name, shape in zip(LINKS, shapes, strict=True))
        wanted = ", ".join(f"({', '.join(axes)})" for axes in LINKS.values())
        raise InputError(f"the shapes do not chain: {found}. They must be {wanted}")
    if 0 in shapes[0] or (0,) in stacks:
        raise InputError(f"the channels are empty: the shape of direct is {shapes[0]}")
    check_size(*shapes[0][-2:])
    _check_elements(shapes[1][-1])
    return next(iter(stacks), ())


def _check_entries(name: str, array: Complex) -> None:
    """A link may be absent, but none may be so weak that its square would underflow."""
    axes = ("realizations", *LINKS[name])[-array.ndim :]
    if not (is_finite := np.isfinite(array)).all():
        first = tuple(np.argwhere(~is_finite)[0])
        place = ", ".join(f"{axis[:-1]} {index}" for axis, index in zip(axes, first, strict=True))
        raise InputError(f"{name} is {'NaN' if np.isnan(array[first]) else 'infinite'} at {place} (counting from 0)")
    peaks = np.abs(array).max(axis=-2, initial=0)
    if (is_out := ((peaks > 0) & (peaks < MIN_MAGNITUDE)) | (peaks > MAX_MAGNITUDE)).any():
        first = tuple(np.argwhere(is_out)[0])
        raise InputError(
            f"{name} has magnitude {peaks[first]:.3g} for {axes[-1][:-1]} {first[-1]} (counting from 0), past the "
            f"limits of {MIN_MAGNITUDE:g} to {MAX_MAGNITUDE:g}"
        )


def _factors(direct: np.ndarray, products: np.ndarray) -> tuple[Complex, Complex]:
    """G and R. Each element's slice has rank one, and its strongest column is taken for the element's column of G."""
    chains = _is_none(direct) or direct.shape[-2:] == products.shape[-3::2]
    if products.ndim not in (3, 4) or not chains or 0 in products.shape[-3::2]:
        raise InputError(
            f"the shapes do not chain: direct is {direct.shape}, products is {products.shape}. They must be "
            "(antennas, devices), (antennas, elements, devices)"
        )
    _check_elements(products.shape[-2])
    products = products.astype(complex)
    if not (np.abs(products) <= MAX_MAGNITUDE).all():
        raise InputError(f"products has entries that are NaN, infinite or past the limit of {MAX_MAGNITUDE:g}")
    strengths = np.linalg.norm(products, axis=-3, keepdims=True)
    scaled = products / np.where(strengths > 0, strengths, 1)
    to_receiver = np.take_along_axis(scaled, strengths.argmax(axis=-1, keepdims=True), -1)
    from_devices = (to_receiver.conj() * products).sum(axis=-3, keepdims=True)
    residuals = np.linalg.norm(products - to_receiver * from_devices, axis=-3, keepdims=True)
    if (is_mixed := residuals > _PRODUCT_ROUNDING * strengths).any():
        first = tuple(np.argwhere(is_mixed)[0])
        raise InputError(
            f"products cannot be those of a RIS: the slice of element {first[-2]} (counting from 0) does not have rank "
            f"one. It is off by {residuals[first] / strengths[first]:.1g} of its size, and {_PRODUCT_ROUNDING:g} is "
            "allowed. Check the order of its axes, and that it was saved with all its digits"
        )
    return to_receiver[..., 0], from_devices[..., 0, :, :]


def on_grid(phases: Complex, bits: int | None) -> Complex:
    """The nearest phases that are allowed."""
    if bits is None:
        return np.exp(1j * np.angle(phases))
    turns = np.round(np.angle(phases) / (2 * np.pi) * 2**bits) / 2**bits
    roots = np.exp(2j * np.pi * turns)
    return np.where(4 * turns % 1 == 0, roots.round() + 0, roots)  # so that paths which cancel do so exactly


def checked_phases(values: object, elements: int, bits: int | None) -> Complex:
    """Those that are off by no more than rounding are put right."""
    given = checked_vector("phases", values, elements, "element")
    if (is_off := np.abs(np.abs(given) - 1) > _PHASE_ROUNDING).any():
        element = is_off.argmax()
        advice = _FOR_ANGLES * (not given.imag.any())
        raise InputError(
            f"phases must be complex numbers on the unit circle, but that of element {element} (counting from 0) has "
            f"modulus {abs(given[element]):.9g}{advice}"
        )
    phases = on_grid(given, bits)
    if (is_off := np.abs(phases - given) > 2 * _PHASE_ROUNDING).any():
        element = is_off.argmax()
        raise InputError(
            f"with phase_bits={bits} the phases must be on a grid of {360 / 2 ** (bits or 0):g}°, but that of element "
            f"{element} (counting from 0) is {np.angle(given[element], deg=True):.9g}°"
        )
    return np.where(np.abs(phases - given) < 1e-15, given, phases) if bits is None else phases
