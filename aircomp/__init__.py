"""Certified optimal receive beamforming for over-the-air computation.

The names here and `aircomp.cli.main` are the public interface. Everything else is private.
"""

from aircomp._api import solve
from aircomp._errors import InputError, RunError
from aircomp._model.scenario import Scenario
from aircomp._model.transceiver import Transceiver, transceiver
from aircomp._solvers.solution import Solution
from aircomp._version import __version__

__all__ = ["InputError", "RunError", "Scenario", "Solution", "Transceiver", "__version__", "solve", "transceiver"]
