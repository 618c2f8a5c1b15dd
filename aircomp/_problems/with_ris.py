"""Any of the problems with a RIS: the plain one on the channels that the design's phases make."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from aircomp._errors import InputError
from aircomp._model.matrix import Complex, Real
from aircomp._model.ris import LINKS, RisChannels, checked_phases, on_grid
from aircomp._model.transceiver import Transceiver
from aircomp._problems.arrays import CHANNEL_MATRIX, PHASES, Arrays, Design, NamedArray
from aircomp._problems.device_values import check_scaled
from aircomp._problems.formulation import Formulation, Recheck, Reduction, Surface

_, *_BY_THE_RIS = LINKS


class WithRis(Formulation):
    """A solver's direction is the beamformer's, and then the phases. A subclass names the plain problem."""

    plain_kind: ClassVar[type[Formulation]]
    has_ris = True
    instance_arrays = CHANNEL_MATRIX, *(NamedArray(name, LINKS[name]) for name in _BY_THE_RIS)

    def __init_subclass__(cls, plain: type[Formulation]) -> None:
        cls.plain_kind, cls.design_arrays = plain, (*plain.design_arrays, PHASES)
        for name in ("name", "problem_class", "allows_blocked", "is_soft", "selects", "depends_on_noise", "measure"):
            setattr(cls, name, getattr(plain, name))

    def __init__(self, parameters: Any) -> None:
        super().__init__(parameters)
        self.plain = self.plain_kind(parameters)

    @classmethod
    def checked_arrays(cls, given: Any) -> Arrays:
        return checked_ris_instance(given, cls.allows_blocked)

    @classmethod
    def as_given(cls, instance: Arrays, scale: float = 1.0) -> RisChannels:
        # Both hops are brought to the same size, and their product to the direct link's scale.
        direct, to_receiver, from_devices = (instance[array.name] for array in cls.instance_arrays)
        hop = 1.0 if scale == 1 else float(np.linalg.norm(from_devices)) / from_devices.size**0.5 or 1.0
        return RisChannels(direct / scale, to_receiver * (hop / scale), from_devices / hop)

    @classmethod
    def mean_gains(cls, instance: Arrays) -> Real:
        """Under random phases."""
        return np.linalg.norm(stacked(instance), axis=0) ** 2 / len(instance["channels"])

    @classmethod
    def entry_size(cls, instance: Arrays) -> float:
        """Of H under random phases."""
        return float(np.linalg.norm(stacked(instance))) / instance["channels"].size ** 0.5 or 1.0

    def check_devices(self, devices: int) -> None:
        self.plain.check_devices(devices)

    @property
    def mse_per_objective(self) -> float:
        return self.plain.mse_per_objective

    def denormalized(self, given: object, scale: float) -> object:
        return self.plain.denormalized(given, scale)

    def objective_factor(self, scale: float) -> float:
        return self.plain.objective_factor(scale)

    def mse(self, instance: Arrays, design: Design) -> float:
        return self.plain.mse(instance, design)  # which needs no channels, since there are no errors

    def reduce(self, instance: Arrays) -> Reduction:
        to_receiver: Complex = instance["to_receiver"]
        gains = np.linalg.norm(to_receiver, axis=0)
        surface = Surface(to_receiver / (gains + (gains == 0)), self.parameters.phase_bits)
        return self.plain.reduce({"channels": stacked(instance)})._replace(surface=surface)

    def checked_direction(self, instance: Arrays, beamformer: object) -> Complex:
        return self.plain.checked_direction(instance, beamformer)

    def checked_phases(self, instance: Arrays, phases: object) -> Complex:
        return checked_phases(phases, len(instance["from_devices"]), self.parameters.phase_bits)

    def score(self, instance: Arrays, direction: Complex) -> Design:
        beamformer, phases = np.split(direction, [len(instance["channels"])])
        phases = on_grid(phases, self.parameters.phase_bits)
        return _with_phases(self.plain.score(self.served_by(instance, phases), beamformer), phases)

    def judge_arrays(self, instance: Arrays, given: Mapping[str, object]) -> Design:
        phases = self.checked_phases(instance, given[PHASES.name])
        return _with_phases(self.plain.judge_arrays(effective(instance, phases), given), phases)

    def served_by(self, instance: Arrays, phases: Complex) -> Arrays:
        """The plain problem's instance at these phases. Paths may cancel, and then it may have no design."""
        try:
            return self.plain.checked_instance(effective(instance, phases)["channels"])
        except InputError as error:
            raise InputError(f"with the phases that were found, {error}") from error

    def recheck(self, instance: Arrays, design: Design) -> Recheck:
        try:
            self.checked_phases(instance, design.arrays[PHASES.name])
        except InputError as error:
            return Recheck(design.objective, 0.0, str(error))
        return self.plain.recheck(effective(instance, design.arrays[PHASES.name]), design)

    def transceiver(self, instance: Arrays, design: Design) -> Transceiver:
        phases = design.arrays[PHASES.name]
        return replace(self.plain.transceiver(effective(instance, phases), design), phases=phases)


def checked_ris_instance(given: RisChannels, allow_blocked: bool) -> Arrays:
    if given.direct.ndim > 2:
        raise InputError(f"these channels are a stack of {len(given)} realizations. Give one, as channels[0]")
    given = RisChannels(*(getattr(given, name) for name in LINKS))  # a copy, and its arrays may have been edited
    instance = ris_instance(given)
    if not (is_reached := check_scaled(stacked(instance)).any(axis=0)).all() and not allow_blocked:
        raise InputError(
            f"device {is_reached.argmin()} (counting from 0) has an all-zero channel, both directly and by the "
            "RIS, which uniform forcing cannot serve"
        )
    return instance


def ris_instance(channels: RisChannels) -> dict[str, Complex]:
    return {CHANNEL_MATRIX.name: channels.direct} | {name: getattr(channels, name) for name in _BY_THE_RIS}


def stacked(instance: Arrays) -> Complex:
    """[D; R], for columns of G that have norm 1."""
    gains = np.linalg.norm(instance["to_receiver"], axis=0)
    return np.vstack([instance["channels"], gains[:, None] * instance["from_devices"]])


def effective(instance: Arrays, phases: Complex) -> Arrays:
    return {"channels": instance["channels"] + (instance["to_receiver"] * phases) @ instance["from_devices"]}


def _with_phases(design: Design, phases: Complex) -> Design:
    return Design({**design.arrays, PHASES.name: phases}, design.objective)
