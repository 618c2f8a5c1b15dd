"""A magnitude and a phase: how they are recognised, and the line that joins them."""

import math
from collections.abc import Sequence

import numpy as np

from aircomp._channel_files.names import names_magnitude, names_phase
from aircomp._channel_files.outline import Entry
from aircomp._channel_files.values import NUMBERS
from aircomp._text import indented


def look_polar(magnitudes: np.ndarray, phases: np.ndarray) -> bool:
    """Values of one sign, beside values that fill a turn and keep within it."""
    if len(phases) < 8 or not ((magnitudes >= 0).all() or (magnitudes < 0).all()):
        return False
    for turn in (2 * math.pi, 360):
        is_within = np.abs(phases).max() <= 0.501 * turn or (phases.min() >= 0 and phases.max() <= 1.001 * turn)
        if is_within and np.ptp(phases) > 0.6 * turn:
            return True
    return False


def polar_pair(entries: Sequence[Entry]) -> tuple[str, str] | None:
    """A real array that is named as a phase, and before it a real one of its shape."""
    real = [one for one in entries if one.value.kind == NUMBERS and not one.value.is_complex and one.value.size > 1]
    others = sorted((one for one in real if not names_phase(one.name)), key=lambda one: names_magnitude(one.name))
    if any(one.value.is_complex for one in entries):  # then `d` and `theta` are more likely positions
        others = [one for one in others if names_magnitude(one.name)]
    by_shape = {(one.lengths, one.value.shape): one.name for one in others}
    for phase in sorted(real, key=lambda one: -one.value.size):
        if names_phase(phase.name) and (magnitude := by_shape.get((phase.lengths, phase.value.shape))):
            return magnitude, phase.name
    return None


def polar_advice(first: str, second: str, subject: str | None = None) -> str:
    magnitude, phase = (second, first) if names_phase(first) and not names_phase(second) else (first, second)
    return indented(
        f"{subject or f'{first} and {second}'} seem to be a magnitude and a phase. Those are not read, since they may "
        "be in dB or degrees. For linear magnitudes and radians, join them in MATLAB or Octave:",
        f"H = {magnitude} .* exp(1i * {phase}); save('-v7', 'joined.mat', 'H')",
    )
