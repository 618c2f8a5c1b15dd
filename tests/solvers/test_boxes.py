"""The search of boxes, when it is chosen, and what closes a box."""

import csv
import pickle

import numpy as np
import pytest
from proof_files import ARCS, BOXES, LINEAR, SCALE, Node, Proof, read_proof
from support import ROOT, assert_brackets, rayleigh

import aircomp
from aircomp import BestSubset, LearningBound, MostDevices, PowerControl, ProofError, check_proof, checker
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.table import formulated
from aircomp._search.search import Search
from aircomp._search.tuning import UseBoxes

with open(ROOT / "tests/data/crowded.csv") as table:
    CROWDED = {row["name"]: (float(row["snr_db"]), float(row["mse"])) for row in csv.DictReader(table)}
PROBLEMS = [
    PowerControl(snr_db=0),
    BestSubset(served=300),
    MostDevices(mse_target=4, snr_db=0),
    LearningBound(weights=np.resize([1, 3, 7], 400), snr_db=-25),
]
problems = pytest.mark.parametrize("problem", PROBLEMS, ids=lambda problem: problem.name)


@pytest.fixture
def proof(tmp_path):
    return tmp_path / "proof.npy"


def argument_of(path):
    return np.load(path)[-24:].view("<f8")[0]


@pytest.mark.parametrize("name", CROWDED)
def test_crowded_cells_are_proved_by_boxes(name, proof):
    H, (snr_db, optimum) = np.load(ROOT / "tests/data/crowded.npz")[name], CROWDED[name]
    best = aircomp.solve(H, problem=(problem := PowerControl(snr_db=snr_db)), proof=proof)
    assert best.status == "optimal" and check_proof(H, proof, problem) == best.lower_bound
    assert_brackets(best, optimum, 1e-5)
    assert argument_of(proof) == BOXES or H.shape == (4, 50)


@problems
def test_the_choice_is_repeatable_and_agrees_with_arcs(problem, proof, tune):
    H = rayleigh(2, 400)
    best, again = aircomp.solve(H, problem=problem, proof=proof), aircomp.solve(H, problem=problem)
    assert best.status == "optimal" and argument_of(proof) == BOXES
    assert check_proof(H, proof, problem) == best.lower_bound
    assert (best.nodes, best.lower_bound, best.objective) == (again.nodes, again.lower_bound, again.objective)
    tune(boxes=UseBoxes.NEVER)
    assert_brackets(aircomp.solve(H, problem=problem, max_iterations=2000), best.objective, 1e-5)


@pytest.mark.parametrize(
    "H, problem",
    [
        (rayleigh(2, 400), None),
        (rayleigh(4, 60), PowerControl(snr_db=20)),
        (rayleigh(4, 30), BestSubset(served=22)),
        (aircomp.Scenario(antennas=3, devices=200).channels(), PowerControl(snr_db=90)),
        (np.tile(np.eye(4), 25) + 0.02 * rayleigh(4, 100), PowerControl(snr_db=0)),
    ],
    ids=["uniform forcing", "a high SNR", "few devices", "line of sight", "clusters"],
)
def test_arcs_are_kept_where_they_end_sooner(H, problem, proof):
    assert aircomp.solve(H, problem=problem, proof=proof).status == "optimal" and argument_of(proof) == ARCS


@pytest.mark.parametrize("problem", [PowerControl(snr_db=-5), BestSubset(served=200)], ids=lambda problem: problem.name)
def test_a_search_that_is_paused_and_sent_takes_the_same_path(problem):
    H, settings, pauses = rayleigh(3, 240), Settings(time_limit=None, trace=True), 0
    search = Search(formulated(problem), {"channels": H}, settings, Clock(settings))
    while not search.run(0):
        search, pauses = pickle.loads(pickle.dumps(search)), pauses + 1
    paused, whole = search.result(), aircomp.solve(H, problem=problem, trace=True)
    assert pauses and (paused.nodes, paused.lower_bound) == (whole.nodes, whole.lower_bound)
    assert (np.diff(whole.trace, axis=0) * [1, 1, -1] >= -1e-12).all() and whole.trace[-1, 1] == whole.lower_bound


@pytest.mark.parametrize("limit", [{"max_iterations": 300}, {"time_limit": 0.005}])
@problems
def test_a_search_that_is_stopped_among_boxes_proves_a_bound(problem, limit, proof, tune):
    tune(boxes=UseBoxes.ALWAYS)
    H = rayleigh(4, 400)
    stopped = aircomp.solve(H, problem=problem, proof=proof, **limit)
    assert stopped.status.endswith("_limit") and check_proof(H, proof, problem) == stopped.lower_bound


@problems
def test_a_proof_of_boxes_needs_every_box_and_proves_no_more(problem, proof):
    aircomp.solve(H := rayleigh(2, 400), problem=problem, proof=proof)
    tree = read_proof(proof)
    narrower, raised = tree.copy(), tree.copy()
    narrower.leaves[5].last -= 2.0**-40
    raised.bound *= 1.0001
    second_chart = next(node for node in tree.nodes if node.parent == -2)
    for edited, fault in [
        (tree.without(tree.leaves[9]), "do not cover"),
        (narrower, "do not cover"),
        (tree.without(second_chart), "no root"),
        (raised, "do not prove"),
    ]:
        with pytest.raises(ProofError, match=fault):
            check_proof(H, edited.save(proof), problem)


@pytest.mark.parametrize("problem", [aircomp.UniformForcing(), PowerControl(snr_db=0), BestSubset(served=1)])
def test_multipliers_whose_squares_underflow_close_no_box(problem, proof):
    H = np.ones((1, 2))
    optimum, is_soft = aircomp.solve(H, problem=problem).objective, isinstance(problem, PowerControl)
    for exponent in np.arange(-165, -148, 0.13):
        entries = {(SCALE, 0): 1j, (LINEAR, 0): 10**exponent, (LINEAR, 1): 10**exponent}
        anchor = -1 if isinstance(problem, BestSubset) else 0
        forged = Proof([Node(0, -1, entries=entries)], optimum * (1 + 1e-9), anchor, BOXES, is_soft)
        with pytest.raises(ProofError, match="do not prove"):
            check_proof(H, forged.signed_for(H, problem).save(proof), problem)


@pytest.mark.parametrize("kind", [PowerControl, BestSubset, LearningBound], ids=lambda kind: kind.name)
def test_no_box_around_a_better_design_is_closed(kind, proof, monkeypatch):
    """Whatever its size and its multipliers. The tree leads to that box alone, so the missing ones are excused."""
    faults, closed = [], {1 + 1e-9: 0, 0.97: 0}
    monkeypatch.setattr(checker, "_require", lambda holds, fault: holds or faults.append(fault))
    for seed in range(120):
        generator, rank = np.random.default_rng(seed), 2 + seed % 2
        H, own = rayleigh(rank, 12, seed), {"served": 9} if kind is BestSubset else {}
        problem = kind(weights=generator.uniform(1, 2, 12), snr_db=generator.uniform(-10, 10), **own)
        design = aircomp.solve(H, problem=problem)
        chart, nodes = int(np.abs(design.beamformer).argmax()), []
        place = np.round((design.beamformer / design.beamformer[chart]).view(float) * 2**40) / 2**40
        sides = [side for side in range(2 * rank) if side // 2 != chart]
        nodes.append(Node(0, -1 - chart))
        for side in sides:
            reach = np.ceil(2**40 * 10 ** generator.uniform(-4, -1) * generator.random(2)) / 2**40
            nodes[-1].split = side
            nodes.append(Node(len(nodes), len(nodes) - 1, *np.clip(place[side] + reach * [-1, 1], -1, 1)))
        norm = np.linalg.norm(design.beamformer) * 10 ** ((problem.noise_dbm - 30) / 20)
        scale = norm * np.linalg.norm(checker.constraint_matrix(H, problem), axis=0).min()
        nodes[-1].entries = {(SCALE, 0): complex(scale * generator.choice([1, 1, 0.8]), generator.random())}
        if seed % 3 == 0:
            nodes[-1].entries |= {(LINEAR, device): generator.random() for device in generator.choice(12, 3)}
        for factor in closed:
            anchor, is_soft = 0 if kind is PowerControl else -1, kind is PowerControl
            forged = Proof(nodes, factor * design.objective, anchor, BOXES, is_soft, np.eye(rank))
            faults.clear()
            with pytest.raises(ProofError, match="do not cover"):
                check_proof(H, forged.signed_for(H, problem).save(proof), problem)
            closed[factor] += not any("do not prove" in fault for fault in faults)
    assert closed[1 + 1e-9] == 0 and closed[0.97] > 15, closed
