"""The last step for a design in which rounding has cost more than the tolerance.

The optimum may all but null a device that is 180 dB stronger than it need be. That gain is then the small difference of
large terms, and its rounding sets the scale of the whole design. Raising it a little costs next to nothing.
"""

import numpy as np

from aircomp._model.matrix import Complex
from aircomp._problems.arrays import Arrays
from aircomp._problems.formulation import Formulation

_NEARLY_NULL = 1e-4  # of the gain that a beamformer of this length could give the device
_MARGINS = np.logspace(-15, -6, 10)


def with_margin(problem: Formulation, instance: Arrays, direction: Complex) -> Complex:
    """The best of `direction` and those that give the nearly nulled devices more."""
    columns = instance["channels"][:, instance["channels"].any(axis=0)]
    rows, length = (columns / np.linalg.norm(columns, axis=0)).conj().T, np.linalg.norm(direction)
    rows = rows[np.abs(rows @ direction) < _NEARLY_NULL * length]
    outwards = length * np.linalg.lstsq(rows, np.exp(1j * np.angle(rows @ direction)))[0]
    candidates = [direction + margin * outwards for margin in (0, *_MARGINS)]
    return min(candidates, key=lambda candidate: problem.score(instance, candidate).objective)
