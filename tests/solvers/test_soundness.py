"""No proof that the checker accepts may exclude a design. These proofs are forged, around one that is known."""

import contextlib
import dataclasses
import math
import re
import subprocess
import sys
from collections import Counter
from decimal import Decimal, localcontext
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import nnls
from support import ROOT, rayleigh

import aircomp
from aircomp import BestSubset, LearningBound, MostDevices, PowerControl, ProofError, UniformForcing, checker
from aircomp._problems.selection import DeviceSelection
from aircomp._problems.table import formulated

FORGED = ROOT / "tests/data/forged"
FREE, DROPPED = (0, 2 * np.pi), (0, -1)
kinds = pytest.mark.parametrize(
    "kind", [UniformForcing, PowerControl, BestSubset, MostDevices, LearningBound], ids=lambda kind: kind.name
)


def is_selection(problem):
    return isinstance(formulated(problem), DeviceSelection)


@pytest.fixture
def check(tmp_path):
    def check(H, problem, nodes, claim, anchor, version=None):
        """A node is five numbers, the λ, θ and μ, and under selection the flags and the cover."""
        matrix, selects = checker.constraint_matrix(H, problem), is_selection(problem)
        version = version or (2 if isinstance(problem, PowerControl) else 4)
        parameters = checker.Selection(problem, H.any(axis=0)).signature if selects else ()
        last = [version, *matrix.shape, anchor, claim, *checker.signature(matrix), *parameters]
        np.save(tmp_path / "proof.npy", np.array([*(node[: len(last)] for node in nodes), last], float))
        return checker.check_proof(H, tmp_path / "proof.npy", problem)

    return check


@pytest.mark.parametrize(
    "name, options, fault",
    [
        ("tiny_column", "--problem best-subset --served 1", "largest entry must be from 1e-60"),
        ("blocked", "--problem power-control --weights 1.5,1.9", "do not prove"),
        ("infinite_weight", "--problem learning-bound --weights 1,inf", "a weight must be"),
        ("target", "--problem most-devices --mse-target 0.9999999998 --snr-db 0", "do not prove"),
        ("target", "--mse-target 0.9999999998 --snr-db 0", "--mse-target is for most-devices"),
        ("absent", "", "No such file"),
    ],
)
def test_known_forgeries_are_refused(name, options, fault):
    files = [FORGED / f"{name}.{part}.npy" for part in ("H", "proof")]
    result = subprocess.run(
        [sys.executable, checker.__file__, *files, *options.split()], capture_output=True, text=True
    )
    assert result.returncode == 1 and result.stderr.startswith("not proved") and fault in result.stderr


@pytest.mark.parametrize(
    "kind, H, parameters",
    [
        *[(UniformForcing, [[1, entry]], {}) for entry in (0, 1e-61, 1e-162, 5e-324, 1e61, 1e200, math.nan, "1")],
        *[(LearningBound, [[1, 1]], {"weights": [1, one]}) for one in (0, -1, 1e-31, 1e31, math.inf, math.nan, 1j)],
        *[(PowerControl, [[1, 1]], {name: 400}) for name in ("power_dbm", "noise_dbm", "snr_db")],
        *[(PowerControl, [[1, 1]], {name: math.nan}) for name in ("power_dbm", "noise_dbm", "snr_db")],
        (PowerControl, [[1, 1]], {"noise_dbm": 0, "snr_db": 0}),
        (PowerControl, [[1, 1e-50]], {"snr_db": -250}),
        (PowerControl, [[1, 1e58]], {"weights": [1, 1e20]}),
        (UniformForcing, [[1, 1e-50]], {"weights": [1, 1e20]}),
        (UniformForcing, [[1, 1]], {"power_dbm": [30, -math.inf]}),
        *[(BestSubset, [[1, 1, 0]], {"served": count}) for count in (0, 1.5, True, 3, 4, math.inf, None)],
        *[(MostDevices, [[1, 1]], {"mse_target": target}) for target in (0, 1e-61, 1e61, math.inf, math.nan, None)],
        (LearningBound, [[0, 0]], {}),
    ],
)
def test_what_the_product_refuses_is_refused_before_the_proof_is_read(kind, H, parameters):
    with pytest.raises(aircomp.InputError):
        aircomp.solve(H, problem=kind(**parameters))
    with pytest.raises(ProofError, match="^(?!the proof cannot be read)"):
        checker.check_proof(H, "absent.npy", SimpleNamespace(name=kind.name, **parameters))


def test_an_snr_alone_sets_the_noise(tmp_path):
    best = aircomp.solve([[1, 2]], problem=PowerControl(snr_db=3), proof=tmp_path / "proof.npy")
    problem = SimpleNamespace(name="power-control", snr_db=3)
    assert checker.check_proof([[1, 2]], tmp_path / "proof.npy", problem) == best.lower_bound


@pytest.mark.parametrize("claim, multiplier", [(1e308, 1), (1e200, 1e149), (1e130, 1e-320)])
@pytest.mark.parametrize("kind", [UniformForcing, PowerControl, LearningBound])
def test_overflow_and_underflow_prove_nothing(check, kind, claim, multiplier):
    for scale in (1e-50, 1, 1e50):
        for root in ([multiplier, 0, 0], [0, 0, multiplier]):
            with pytest.raises(ProofError):
                check(np.array([[scale]]), kind(snr_db=0), [[0, -1, 0, 0, -1, *root, 0, *DROPPED]], claim, 0)


def exact_optimum(H, problem):
    """If device 0 is so weak that it alone decides, and all that have a channel are served. Also the MSE."""
    with localcontext(prec=60):
        weights, power = [Decimal(one) for one in problem.weights], Decimal(problem.power_dbm[0])
        blocked = [weight for weight, column in zip(weights, H.T, strict=True) if not column.any()]
        gain = sum(Decimal(part) ** 2 for part in H[:, 0].copy().view(float))
        snr = gain * 10 ** ((power - Decimal(problem.noise_dbm)) / 10)
        if isinstance(problem, PowerControl):
            return weights[0] ** 2 / (1 + snr) + sum(weight**2 for weight in blocked)
        if isinstance(problem, LearningBound):
            return 4 * (sum(blocked) / sum(weights)) ** 2 + weights[0] ** 2 / snr / (sum(weights) - sum(blocked)) ** 2
        if isinstance(problem, MostDevices):
            return weights[0] ** 2 / snr  # the least target that lets all be served
        return weights[0] ** 2 / gain / 10 ** ((power - Decimal(max(problem.power_dbm))) / 10)


@kinds
def test_a_claim_one_place_above_the_optimum_is_refused_at_any_scale(check, kind):
    tried = 0
    for seed in range(150):
        generator = np.random.default_rng(seed)
        kept, blocked = generator.integers(1, 4), generator.choice([0, 1, 3, 300]) * (kind is not UniformForcing)
        levels = {"weights": generator.uniform(1, 3, kept + blocked) * 10 ** generator.uniform(-15, 15)}
        *powers, levels["noise_dbm"] = generator.uniform(-300, 300, 4)
        levels["power_dbm"] = np.resize(powers, kept + blocked)
        own = {BestSubset: {"served": kept}, MostDevices: {"mse_target": 1}}.get(kind, {})
        problem = kind(**levels, **own)
        # Parallel channels. Device 0's would give an MSE of 1e-12 to 1e-5 of its weight's square, or of 1.
        strengths = np.r_[1, np.full(kept - 1, 1e9), np.zeros(blocked)] * 10 ** generator.uniform(2.5, 6)
        strengths *= 10 ** ((problem.noise_dbm - levels["power_dbm"]) / 20)
        H = rayleigh(generator.integers(1, 4), 1, seed) * strengths
        optimum = exact_optimum(H, problem)
        above, below = math.nextafter(float(optimum), math.inf), float(optimum) * (1 - 1e-11)
        false, true = (problem, above), (problem, below)
        if kind is MostDevices:  # aircomp accepts a design that is 4.04e-10 above its target
            false, true = (
                (dataclasses.replace(problem, mse_target=one / (1 + 4.04e-10)), blocked + 1) for one in (above, below)
            )
        root = [0, -1, 0, 0, -1, 10 ** generator.uniform(-9, 4), *np.zeros(4 * len(strengths) - 1), *DROPPED]
        with contextlib.suppress(aircomp.InputError):  # past the limits
            formulated(problem).reduce(formulated(problem).checked_instance(H))
            assert check(H, true[0], [root], true[1], 0) == true[1], seed
            with pytest.raises(ProofError, match="do not prove"):
                check(H, false[0], [root], false[1], 0)
            tried += 1
    assert tried > 100


class Forger:
    """Grows a random tree, with a cheat here and there. Only the nodes that hold the design get children."""

    def __init__(self, generator, H, problem, design):
        self.random, self.problem, self.nodes, self.holders = generator, problem, [], set()
        matrix, self.served, point = checker.constraint_matrix(H, problem), design.served, design.beamformer
        if isinstance(problem, PowerControl):
            point = point * 10 ** ((problem.noise_dbm - 30) / 20)
            gains = matrix[: len(H)].conj().T @ point
            point = np.r_[point, np.maximum(1 - np.abs(gains), 0) * np.exp(1j * np.angle(gains)) * problem.weights]
        norms = np.linalg.norm(matrix, axis=0)
        self.units, self.point = matrix / norms, point * (1 if is_selection(problem) else norms.min())
        self.devices = len(norms)
        arcs = np.tile(FREE, (self.devices, 1))
        self.anchor = generator.integers(self.devices) if not is_selection(problem) or self.cheats() else -1
        if self.anchor >= 0:
            arcs[self.anchor] = 0
            self.turn(self.anchor, 0)
        self.grow(arcs, -1, FREE, generator.integers(3 * self.devices))

    def cheats(self):
        return self.random.random() < 0.04

    def phases(self):
        return np.angle(self.units.conj().T @ self.point)

    def turn(self, device, phase):
        self.point = self.point * np.exp(1j * (phase - self.phases()[device]))

    def holds(self, arcs):
        is_within = (self.phases() - arcs[:, 0] + 1e-12) % (2 * np.pi) <= arcs[:, 1] - arcs[:, 0] + 2e-12
        return np.where(self.served, is_within, (arcs == FREE).all(axis=1) | (arcs == DROPPED).all(axis=1)).all()

    def multipliers(self):
        """Those that would prove the design to be the best at its own phases, more or less disturbed."""
        pulls = self.units * np.exp(1j * self.phases()) * self.served
        weights = nnls(np.vstack([pulls.real, pulls.imag]), np.r_[self.point.real, self.point.imag])[0]
        noise = self.random.choice([0, 1e-3, 0.3]) * self.random.standard_normal((3, self.devices))
        share = self.random.choice([0, 0, 0.5, 1])
        powers = share * weights / np.maximum(np.abs(self.units.conj().T @ self.point), 1e-9)
        return *np.abs((1 - share) * weights + noise[0] * 0.1), *self.phases() + noise[1], *powers * np.exp(noise[2])

    def grow(self, arcs, parent, arc, depth):
        number, flags = len(self.nodes), np.zeros(self.devices)
        self.nodes.append(node := [number, parent, *arc, -1, *self.multipliers(), *flags, *DROPPED])
        if not self.holds(arcs):
            return
        self.holders.add(number)
        if not depth:
            return
        node[4] = device = self.random.choice(np.flatnonzero(arcs[:, 1] >= arcs[:, 0]))
        arcs, (first, last), children = arcs.copy(), arcs[device], []
        if is_selection(self.problem):
            if last - first == 2 * np.pi and not self.cheats():
                flags[device] = 1
                children += [DROPPED] * (not self.cheats())
            if self.cheats() and (other := self.random.integers(self.devices)) != device and self.served.any():
                flags[other], arcs[other] = 1, DROPPED
            if np.isin(arcs[:, 1] - arcs[:, 0], (-1, 2 * np.pi)).all() and self.served[device]:
                node[-2:] = first, last = [self.random.uniform(0, 6)] * 2
                self.turn(device, first)
            elif self.cheats():
                node[-2:] = first, last = np.sort(self.random.uniform(first, last, 2))
            node[-2 - self.devices : -2] = flags
        # Narrow arcs around the design give the tightest bounds.
        phase = first + (self.phases()[device] - first) % (2 * np.pi)
        edges = np.r_[first, np.clip(phase + 10 ** self.random.uniform(-7, 0, 2) * [-1, 1], first, last), last]
        children += [pair for pair in zip(edges, edges[1:], strict=False) if not self.cheats()]
        for child in children if first < last else [*children[: int(flags[device])], (first, last)]:
            arcs[device] = child
            self.grow(arcs.copy(), number, child, depth - 1 if (arcs[:, 1] >= arcs[:, 0]).any() else 0)


@kinds
def test_every_tree_around_a_design_is_faulted_where_it_holds_it(check, monkeypatch, kind):
    """So it would be refused even if all its other leaves were refuted."""
    faults, seen = [], Counter()
    monkeypatch.setattr(checker, "_require", lambda holds, fault: holds or faults.append(fault))

    def blamed(forger, H, problem, claim, version):
        faults.clear()
        try:
            check(H, problem, forger.nodes, claim, forger.anchor, version)
        except ProofError as error:
            faults.append(str(error))
        leaves = {fault: re.match(r"the multipliers of leaf (\d+)", fault) for fault in faults}
        return [fault for fault, leaf in leaves.items() if not leaf or int(leaf[1]) in forger.holders]

    for seed in range(150):
        generator = np.random.default_rng(seed)
        gain_db = generator.choice([-250, 0, 250])
        H = rayleigh(*generator.integers((1, 2), (4, 6)).tolist(), seed) * 10 ** (gain_db / 20)
        levels = {"weights": generator.uniform(1, 2, H.shape[1]), "snr_db": 3.0 - gain_db}
        subset = BestSubset(served=int(generator.integers(1, H.shape[1] + 1)), **levels)
        problem = subset if kind is BestSubset else None
        if kind is MostDevices:
            problem = MostDevices(mse_target=aircomp.solve(H, problem=subset, tolerance=1e-9).mse, **levels)
        design = aircomp.solve(H, problem=(problem := problem or kind(**levels)), tolerance=1e-9)
        forger = Forger(generator, H, problem, design)
        version = generator.choice([3, 4] if is_selection(problem) else [1, 2, 4])
        claim = design.objective + 1 if kind is MostDevices else design.objective * (1 + 1e-12)
        assert (found := blamed(forger, H, problem, claim, version)), seed
        seen["cheats"] += any("leaf" not in fault for fault in found)
        # The forgeries come close: many would do for a claim that is a little lower.
        if kind is MostDevices:
            problem = dataclasses.replace(problem, mse_target=problem.mse_target * 0.99)
        seen["close"] += not blamed(forger, H, problem, claim * (1 if kind is MostDevices else 0.99), version)
    assert min(seen.values()) >= 10, seen
