"""Kernels cannot be called from Python, so each gets a compiled caller."""

from functools import cache

import numba
import numpy as np
from support import rayleigh

from aircomp._numerics.compiler import allocating
from aircomp._numerics.instance import Instance, normalise
from aircomp._numerics.selection import Selection
from aircomp._numerics.structs import by_reference
from aircomp._search.kernels.arcs import new_arcs
from aircomp._search.kernels.records import ENTRY, NODE
from aircomp._search.kernels.tree import INTERVALS, new_tree
from aircomp._search.tuning import TUNING

# On both sides of every multiple of the four complex and eight real lanes.
SIZES = [1, 2, 3, 4, 5, 7, 8, 9, 15, 17]
SHAPES = [(1, 1), (1, 6), (2, 2), (3, 7), (4, 8), (4, 9), (5, 17), (7, 5), (8, 15)]


@cache
def _caller(function, count):
    names = ", ".join(f"a{index}" for index in range(count))
    scope = {"by_reference": by_reference, "function": function}
    return numba.njit(eval(f"lambda {names}: by_reference(function, {names})", scope))


def call(function, *arguments):
    return _caller(function, len(arguments))(*arguments)


def pad(matrix, lanes=4):
    return np.ascontiguousarray(np.pad(matrix, [(0, -length % lanes) for length in matrix.shape]))


def positive_definite(size, seed=0):
    root = rayleigh(size, size + 2, seed)
    return root @ root.conj().T


def instance_of(antennas, devices, soft, seed=0):
    generator = np.random.default_rng(seed)
    softness = generator.uniform(0.05, 3, devices) if soft else np.empty(0)
    return Instance(*call(normalise, rayleigh(antennas, devices, seed), softness)[:6])


def softness_of(instance):
    return instance.softness if len(instance.softness) else np.zeros(len(instance.radii))


def plain_objective(instance, point):
    """By a search over the scale."""
    from scipy.optimize import minimize_scalar

    gains, power = np.abs(instance.units.conj() @ point), np.vdot(point, point).real
    largest = (instance.radii / gains).max()
    if not len(instance.softness):
        return power * largest**2

    def value(scale):
        return power * scale**2 + (np.maximum(instance.radii - scale * gains, 0) ** 2 / instance.softness).sum()

    return minimize_scalar(value, bounds=(0, largest), options={"xatol": 1e-12}).fun


@allocating
def _new_search(instance, selection, job):
    """The arcs hold their selection by value."""
    return new_tree(*job), new_arcs(instance, Selection(*selection), job[2], np.empty(0))


def search_of(instance, selection=None, recording=False):
    """A tree and its arcs."""
    devices, rank = instance.units.shape
    state = np.zeros((1, INTERVALS + 2 * devices)), np.ones(rank, complex), 9.0, 1e-5, 0, False, np.empty((0, 2))
    job = tuple(TUNING.kernels), (1e9, 99, 99), *state, np.zeros(int(recording), NODE), np.zeros(99, ENTRY)
    return call(_new_search, instance, tuple(selection or Selection(np.empty(0), *[0.0] * 7, 0)), job)


def recorded(function, tree, *arguments, devices):
    """The linear and the quadratic multipliers that it writes."""
    call(function, tree, *arguments)
    entries, table = tree.records.entries[tree.records.entries["value"] != 0], np.zeros((2, devices), complex)
    table[entries["kind"], entries["device"]] = entries["value"]
    return table[0], table[1].real
