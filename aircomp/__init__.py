"""Certified optimal receive beamforming for over-the-air computation.

The names here, `aircomp.checker` and `aircomp.cli.main` are the public interface. Everything else is private.
"""

from aircomp._api import compare, load_channels, load_results, plot, solve, sweep, transceiver
from aircomp._errors import InputError, RunError
from aircomp._model.link import Simulation, evaluate, simulate
from aircomp._model.ris import RisChannels
from aircomp._model.scenario import Scenario
from aircomp._model.transceiver import Transceiver
from aircomp._model.uplink import aggregate
from aircomp._problems.best_subset import BestSubset
from aircomp._problems.learning_bound import LearningBound
from aircomp._problems.most_devices import MostDevices
from aircomp._problems.power_control import PowerControl
from aircomp._problems.solution import Solution
from aircomp._problems.uniform_forcing import UniformForcing
from aircomp._version import __version__
from aircomp.checker import ProofError, check_proof

__all__ = [
    "BestSubset",
    "InputError",
    "LearningBound",
    "MostDevices",
    "PowerControl",
    "ProofError",
    "RisChannels",
    "RunError",
    "Scenario",
    "Simulation",
    "Solution",
    "Transceiver",
    "UniformForcing",
    "__version__",
    "aggregate",
    "check_proof",
    "compare",
    "evaluate",
    "load_channels",
    "load_results",
    "plot",
    "simulate",
    "solve",
    "sweep",
    "transceiver",
]
