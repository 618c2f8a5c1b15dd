"""`dc` with a RIS: the difference-of-convex method for the beamformer and for the phases in turn (Jiang and Shi)."""

import numpy as np

from aircomp._methods import dc as plain
from aircomp._methods.conic import interruptible
from aircomp._methods.ris_baselines import alternate, phases_of
from aircomp._model.matrix import Complex
from aircomp._problems.formulation import Reduction
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import Answer


@interruptible
def dc(reduction: Reduction, settings: Settings, clock: Clock) -> Answer:
    return alternate(reduction, settings, clock, plain.dc, _for_phases)


def _for_phases(left: Reduction, objective: float, settings: Settings, clock: Clock) -> Complex:
    """The L + 1 entries of (m, u) have one modulus, so their squared norm stands for ‖m‖² once the gains are scaled."""
    size = len(left.columns)
    columns = np.vstack([left.columns * size**0.5, np.diag(left.softness**0.5).reshape(-1, left.columns.shape[1])])
    norms = np.linalg.norm(columns, axis=0)
    steps = plain.principal_vectors((columns / norms).T, norms.min() / norms, np.random.default_rng(0), clock, size)
    return phases_of(np.array([step.principal for step in steps]).reshape(-1, len(columns)), size - 1)
