"""The paper's channels: geometry, path loss and fading. And the numbers that a sweep can vary."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from aircomp._errors import InputError, UnknownParameter, flag, real_number, unknown, whole_number
from aircomp._model.matrix import MAX_SIDE, Complex, Real, check_size
from aircomp._model.ris import MAX_ELEMENTS, RisChannels

CHANNEL_MODELS = ("paper", "rayleigh")
_FARTHEST_M = 1e8
_RIS_STREAM = 1000  # apart from those of users' functions


class Parameter(NamedTuple):
    default: float
    meaning: str
    lowest: float
    highest: float

    @property
    def type(self) -> type:
        return type(self.default)

    def checked(self, name: str, value: object) -> Any:
        check: Any = whole_number if self.type is int else real_number
        return check(name, value, self.lowest, self.highest) + 0  # + 0 makes -0.0 the same point as 0.0


DBM_RANGE = -300, 300
LEVELS = {  # they belong to the problem
    "power_dbm": Parameter(30.0, "Transmit power limit P (dBm)", *DBM_RANGE),
    "noise_dbm": Parameter(-100.0, "Noise power (dBm)", *DBM_RANGE),
}


def _parameter(default: float, meaning: str, lowest: float, highest: float) -> Any:
    return field(default=default, metadata={"number": Parameter(default, meaning, lowest, highest)})


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """An access point at (0, 0, height) and devices spread uniformly over a disc on the ground.

    The defaults are the paper's. The array is linear, along y, with half-wavelength spacing. With
    `channel_model="rayleigh"` the entries are i.i.d. CN(0, 1), and geometry, path loss and Rician factor play no part.
    The power and the noise belong to the problem.

    Args:
        antennas, devices: N and K.
        rician_factor: β, not in dB. It is 0 for no line of sight, and may be infinite.
        path_loss_exponent, reference_gain_db: α and T₀. The path gain at a distance of d metres is T₀·d^−α.
        height_m: Of the access point.
        center_x_m, center_y_m, radius_m: The disc that holds the devices.
        channel_model: "paper" or "rayleigh".
        elements: L, of a RIS; 0 for none. It is a linear array like the access point's. Under "rayleigh" the entries
            of both its links are i.i.d. CN(0, 1) too.
        ris_x_m, ris_y_m, ris_height_m: Where it stands. By default it is 10 m above the far edge of the disc.
        ris_rician_factor, ris_path_loss_exponent: Of both its links, each of which has its own T₀.
        fixed_positions: The devices stay where realization 0 of the seed has them, and only the fading is drawn anew.
    """

    antennas: int = _parameter(10, "Number of antennas N", 1, MAX_SIDE)
    devices: int = _parameter(10, "Number of devices K", 1, MAX_SIDE)
    rician_factor: float = _parameter(3.0, "Rician factor (linear)", 0, math.inf)
    path_loss_exponent: float = _parameter(3.0, "Path loss exponent", 0, 10)
    reference_gain_db: float = _parameter(-30.0, "Path gain at 1 m (dB)", -200, 200)
    height_m: float = _parameter(20.0, "Access point height (m)", 0, _FARTHEST_M)
    center_x_m: float = _parameter(120.0, "Disc center x (m)", -_FARTHEST_M, _FARTHEST_M)
    center_y_m: float = _parameter(20.0, "Disc center y (m)", -_FARTHEST_M, _FARTHEST_M)
    radius_m: float = _parameter(20.0, "Disc radius (m)", 0, _FARTHEST_M)
    channel_model: str = "paper"
    elements: int = _parameter(0, "Number of RIS elements L", 0, MAX_ELEMENTS)
    ris_x_m: float = _parameter(140.0, "RIS x (m)", -_FARTHEST_M, _FARTHEST_M)
    ris_y_m: float = _parameter(20.0, "RIS y (m)", -_FARTHEST_M, _FARTHEST_M)
    ris_height_m: float = _parameter(10.0, "RIS height (m)", 1e-3, _FARTHEST_M)
    ris_rician_factor: float = _parameter(0.0, "Rician factor of the RIS's links (linear)", 0, math.inf)
    ris_path_loss_exponent: float = _parameter(2.0, "Path loss exponent of the RIS's links", 0, 10)
    fixed_positions: bool = False

    def __new__(cls, *_: object, **given: object) -> Self:
        if levels := [name for name in given if name in (*LEVELS, "snr_db")]:
            raise UnknownParameter(
                f"{levels[0]} belongs to the problem, and not to a Scenario. Give it as in "
                f"solve(H, problem=aircomp.UniformForcing({levels[0]}=…))"
            )
        return super().__new__(cls)

    def __post_init__(self) -> None:
        if self.channel_model not in CHANNEL_MODELS:
            raise unknown("channel_model", self.channel_model, CHANNEL_MODELS)
        for name, parameter in SCENARIO_NUMBERS.items():
            object.__setattr__(self, name, parameter.checked(name, getattr(self, name)))
        check_size(self.antennas, self.devices)
        is_fixed = self.fixed_positions.item() if isinstance(self.fixed_positions, np.bool_) else self.fixed_positions
        object.__setattr__(self, "fixed_positions", flag("fixed_positions", is_fixed))
        if max(self.height_m, abs(self.center_x_m), abs(self.center_y_m), self.radius_m) < 1e-3:
            raise InputError("height_m, center_x_m, center_y_m and radius_m put every device on the access point")
        if self.elements and math.hypot(self.ris_x_m, self.ris_y_m, self.ris_height_m - self.height_m) < 1e-3:
            raise InputError("ris_x_m, ris_y_m and ris_height_m put the RIS on the access point")

    def channels(self, seed: int = 0, realization: int = 0) -> Any:
        """One complex (antennas, devices) channel matrix, whose column k is hₖ. With `elements`, `RisChannels`.

        Draws are nested: with more antennas, devices or elements, the old entries stay as they were.
        """
        seed, realization = whole_number("seed", seed, 0), whole_number("realization", realization, 0)
        # Row 0 places the devices, and row n + 1 fades antenna n.
        radial, angular = _nested_uniforms(seed, (realization,), self.antennas + 1, self.devices)
        turns = np.exp(2j * np.pi * angular)
        direct = np.sqrt(-np.log(radial[1:])) * turns[1:]
        if self.channel_model == "rayleigh":
            return RisChannels(direct, *self._ris_scatter(seed, realization)) if self.elements else direct
        ground = self._positions(seed, 0) if self.fixed_positions else self._on_disc(radial[0], turns[0])
        distance = np.hypot(np.abs(ground), self.height_m)
        steering = _steering(self.antennas, ground.imag, distance)
        direct = self._link(distance, self.path_loss_exponent, self.rician_factor, steering, direct)
        if not self.elements:
            return direct

        to_receiver, from_devices = self._ris_scatter(seed, realization)
        fading = self.ris_path_loss_exponent, self.ris_rician_factor
        hop = math.hypot(self.ris_x_m, self.ris_y_m, self.ris_height_m - self.height_m)
        steering = _steering(self.antennas, self.ris_y_m, hop) * _steering(self.elements, -self.ris_y_m, hop).T
        to_receiver = self._link(hop, *fading, steering, to_receiver)
        offset = ground - complex(self.ris_x_m, self.ris_y_m)
        distance = np.hypot(np.abs(offset), self.ris_height_m)
        from_devices = self._link(distance, *fading, _steering(self.elements, offset.imag, distance), from_devices)
        return RisChannels(direct, to_receiver, from_devices)

    def path_gains(self, seed: int = 0, realization: int = 0) -> Real:
        """Each device's T₀·d^−α, which is the mean of |h|² over the fading, without a RIS. Under "rayleigh" it is 1."""
        seed, realization = whole_number("seed", seed, 0), whole_number("realization", realization, 0)
        if self.channel_model == "rayleigh":
            return np.ones(self.devices)
        distance = np.hypot(np.abs(self._positions(seed, 0 if self.fixed_positions else realization)), self.height_m)
        return 10 ** (self.reference_gain_db / 10) * distance**-self.path_loss_exponent

    def _positions(self, seed: int, realization: int) -> Complex:
        radial, angular = _nested_uniforms(seed, (realization,), 1, self.devices)[:, 0]
        return self._on_disc(radial, np.exp(2j * np.pi * angular))

    def _on_disc(self, radial: Real, turns: Complex) -> Complex:
        """x + jy."""
        return complex(self.center_x_m, self.center_y_m) + self.radius_m * np.sqrt(radial) * turns

    def _ris_scatter(self, seed: int, realization: int) -> list[Complex]:
        """Of G and R, each from a stream of its own."""
        shapes = (self.antennas, self.elements), (self.elements, self.devices)
        draws = (_nested_uniforms(seed, (realization, _RIS_STREAM, hop), *shape) for hop, shape in enumerate(shapes))
        return [np.sqrt(-np.log(radial)) * np.exp(2j * np.pi * angular) for radial, angular in draws]

    def _link(
        self, distance: Any, exponent: float, rician_factor: float, steering: Complex, scatter: Complex
    ) -> Complex:
        scatter_share = 1 / (1 + rician_factor)
        amplitude = 10 ** (self.reference_gain_db / 20) * distance ** (-exponent / 2)
        return amplitude * (math.sqrt(1 - scatter_share) * steering + math.sqrt(scatter_share) * scatter)


def _steering(count: int, along: Any, distance: Any) -> Complex:
    """A column for each source, which is so far `along` the array."""
    return np.exp(np.arange(count)[:, None] * (1j * np.pi * along / distance))


def watts(dbm: Any) -> Any:
    return 10 ** ((dbm - 30) / 10)


def snr_db(power_dbm: Any, noise_dbm: Any) -> Any:
    """Rounded, so that an SNR of 0.1 dB is 0.1 again after it has been a noise power."""
    return np.round(power_dbm - noise_dbm, 10) + 0


SCENARIO_NUMBERS: dict[str, Parameter] = {one.name: one.metadata["number"] for one in fields(Scenario) if one.metadata}
# The numbers that can be swept, in the order in which they are shown.
PARAMETERS = {name: SCENARIO_NUMBERS[name] for name in ("antennas", "devices")} | LEVELS | SCENARIO_NUMBERS
RIS_PARAMETERS = {name: one.default for name, one in PARAMETERS.items() if name.startswith(("elements", "ris_"))}


def scenario_of(parameters: Mapping[str, Any]) -> Scenario:
    """From a point's parameters, which may have more, or leave some open."""
    names = (*SCENARIO_NUMBERS, "fixed_positions")
    given = {name: parameters[name] for name in names if parameters.get(name) is not None}
    return Scenario(
        **given, channel_model=model if (model := parameters["channel_model"]) in CHANNEL_MODELS else "paper"
    )


def _nested_uniforms(seed: int, key: tuple[int, ...], rows: int, columns: int) -> Real:
    """A (2, rows, columns) array, uniform in (0, 1), whose entries do not depend on `rows` or `columns`.

    Only the raw bit stream is used, since NumPy promises that it never changes and makes no such
    promise for its distributions. Stored results are checked against channels drawn again.
    """
    stream = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key))
    bits = stream.random_raw(2 * max(rows, columns) ** 2)[_positions(rows, columns)]
    return ((bits >> np.uint64(12)) + 0.5) * 2.0**-52


@lru_cache(maxsize=64)
def _positions(rows: int, columns: int) -> NDArray[np.intp]:
    """Each entry's place in the stream, which fills the grid one growing square after another."""
    row, column = np.ogrid[:rows, :columns]
    cell = np.where(row < column, column**2 + row, row**2 + row + column)
    return np.stack([2 * cell, 2 * cell + 1])
