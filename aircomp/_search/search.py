"""`bnb` as a resumable search: open nodes, an incumbent, and batches of work on them."""

import math

import numpy as np

from aircomp import checker
from aircomp._model.matrix import Real
from aircomp._numerics.normalised import WORK_PER_MILLISECOND, Normalised
from aircomp._numerics.routines import Relaxation, relax_by_working_set
from aircomp._problems.arrays import Arrays
from aircomp._problems.formulation import Formulation
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import Result, relative_gap, scored
from aircomp._search import start
from aircomp._search.batches import Batch, Expansion, Kind, expand
from aircomp._search.effort import FIRST_WORK, Effort
from aircomp._search.kernels.box_bounds import MOST_BOX_ENTRIES
from aircomp._search.kernels.tree import BOUND, COORDINATE, MODE, NUMBERS_PER_BATCH
from aircomp._search.local_search import patience_for
from aircomp._search.margin import with_margin
from aircomp._search.parts import prepared_part
from aircomp._search.proof import Proof
from aircomp._search.resumable import FINEST_TOLERANCE, ResumableSearch
from aircomp._search.trees import NO_NODES, ArcTree, BoxTree, OpenNodes, box_tree
from aircomp._search.tuning import TUNING, Tuning

_LARGEST_WORKING_SET, _BOXES_PER_BATCH = 256, 2**17
# Where the relaxation only serves a search that is stopped, it waits until it is this share of the work.
_RELAXATION_SHARE = 0.01


class Search(ResumableSearch):
    expand = staticmethod(expand)
    instance: Normalised
    proof: Proof | None
    _relaxed_bound, _is_relaxed = 0.0, False
    _effort: Effort | None = None  # most searches end in their first batch, and need none
    _boxes: BoxTree | None = None
    _tree: OpenNodes  # the one that is searched depth first

    def __init__(
        self, problem: Formulation, arrays: Arrays, settings: Settings, clock: Clock, tuning: Tuning | None = None
    ) -> None:
        self._problem, self._arrays, self.settings, self.clock = problem, arrays, settings, clock
        reduction = problem.reduce(arrays)
        self.instance = instance = start.searched_instance(reduction)
        self._tuning = tuning or TUNING
        # A count turns on whether ‖m‖² is below the ceiling, however near it is.
        self._tolerance = FINEST_TOLERANCE if instance.counts else max(settings.tolerance, FINEST_TOLERANCE)
        self._out = {}
        self.proof = Proof(problem.parameters, arrays["channels"], reduction, instance) if settings.proofs else None
        if instance.tradeoff or len(instance.softness):
            self._part, self._boxes = prepared_part(instance, clock), box_tree(instance, self._tuning.boxes)
        self._start()
        if settings.trace:
            self._trace = [self._trace_row()]

    def _start(self) -> None:
        """In a crowded cell, a survey first asks whether the boxes would end soon."""
        instance, boxes = self.instance, self._boxes
        if boxes and start.seems_crowded(instance):
            blind = start.blind_start(instance, self._tuning)
            self._plant_arcs(blind, ArcTree(blind.root))
            self._survey(boxes, FIRST_WORK)
            if self._starts_on_boxes(boxes):
                return
        first = start.start(instance, self._tolerance)
        bound = first.root.item(0, BOUND)
        is_proved = first.incumbent <= bound * (1 + 0.99 * self._tolerance) and self._tuning.proves_at_root
        self._plant_arcs(first, ArcTree(NO_NODES, bound) if is_proved else ArcTree(first.root))
        if is_proved:
            self._nodes = 1
            if self.proof:
                self.proof.add_relaxation(checker.ARCS, first.multipliers[None])
            return
        first.root[0, BOUND] = bound if instance.tradeoff else 0.0
        first.root[0, MODE] = mode = start.first_mode(instance, self._best, self._tuning)
        wants_baselines = start.wants_baselines(instance, mode)
        if boxes and len(instance.softness) and self._starts_on_boxes(boxes):
            return
        if self._choose_tree(start.relaxation_work(instance) if wants_baselines else 0.0) is self._boxes:
            return
        if wants_baselines:
            so_far = self._best, self._incumbent
            self._best, self._incumbent, relaxation = start.baselines(instance, *so_far, self.settings, self.clock)
            self._rest_on(relaxation)
            self._batches += 1

    def _starts_on_boxes(self, boxes: BoxTree) -> bool:
        """In a crowded cell, arcs would spend their first batches on a few nodes."""
        boxes.is_crowded = start.is_crowded(self.instance, self._best, self._tuning)
        return self._choose_tree(2 * FIRST_WORK * boxes.is_crowded) is boxes

    def _survey(self, boxes: BoxTree, arc_work: float) -> None:
        while True:
            batch = self._batch(Kind.SURVEY, *boxes.start_survey(arc_work))
            self._offer(expansion := expand(self.instance.fields, batch))
            if boxes.end_survey(batch, expansion):
                return

    def _plant_arcs(self, first: start.Start, arcs: ArcTree) -> None:
        self._offer(first)
        self._tree = self._arcs = arcs
        self._anchor = int(first.root.item(0, COORDINATE))

    def _choose_tree(self, foreseen_work: float = 0.0) -> OpenNodes:
        """`foreseen_work` counts as spent on arcs from now on."""
        boxes, arcs, effort = self._boxes, self._arcs, self._effort
        if boxes is None:
            return arcs
        arcs.work += foreseen_work
        if boxes.is_survey_due(arcs.work) and not arcs.has_ended:
            self._survey(boxes, arcs.work)
        left = effort.arc_work_left if effort else math.inf, self.clock.iterations_left(self._iterations)
        is_sooner = not arcs.has_ended and boxes.is_sooner(arcs.work, *left)
        self._tree = boxes if is_sooner else arcs
        if effort:
            effort.expect_of_boxes(boxes.work_left if is_sooner else None)
        return self._tree

    def _relax_if_due(self) -> None:
        """Arcs take their working set from the relaxation. Other searches need it only if they are stopped."""
        cost, trees = start.relaxation_work(self.instance), (self._arcs, self._boxes)
        is_cheap = cost <= _RELAXATION_SHARE * sum(tree.work for tree in trees if tree is not None)
        is_last_chance = 1000 * self.clock.seconds_left() * WORK_PER_MILLISECOND < 3 * cost
        if is_cheap or is_last_chance or (self._tree is self._arcs and not self.instance.tradeoff):
            self._relax()

    def _relax(self) -> None:
        """It has a clock of its own, so that it ends wherever `sdr` would."""
        if self._is_relaxed:
            return
        if not self.instance.tradeoff:
            return self._rest_on(relax_by_working_set(self.instance, self._best, Clock(self.settings)))
        from aircomp._search.selection_bound import selection_bound  # SciPy's optimisers take a while to import

        self._raise_bound(*selection_bound(self.instance, self._best, Clock(self.settings)))

    def _rest_on(self, relaxation: Relaxation) -> None:
        self._raise_bound(relaxation.bound, relaxation.multipliers[None])
        devices, rank = self.instance.units.shape
        if rank <= start.MOST_SEMIDEFINITE_RANK:
            tightest = np.argsort(self.instance.power_shares(relaxation.covariance), kind="stable")
            self._arcs.working_set = np.zeros(devices)
            self._arcs.working_set[tightest[: min(8 * rank**2, _LARGEST_WORKING_SET)]] = 1

    def _raise_bound(self, bound: float, multipliers: Real) -> None:
        self._relaxed_bound, self._is_relaxed = bound, True
        for tree in {self._arcs, self._tree}:
            tree.nodes = self._raised(tree.nodes)
        if self.proof:
            self.proof.add_relaxation(checker.RELAXATION, multipliers)

    def _raised(self, nodes: Real) -> Real:
        nodes = np.array(nodes)
        nodes[:, BOUND] = np.maximum(nodes[:, BOUND], self._relaxed_bound)
        return nodes

    def is_worth_sharing(self) -> bool:
        return bool(self._effort and self._effort.is_worth_sharing)

    def open_count(self) -> int:
        return self._tree.count()

    def take(self, shares: int = 1, is_sent: bool = False) -> Batch | None:
        if not self.has_work():
            return None
        kind, work = self._next_kind(shares, is_sent)
        tree = self._tree_of(kind)
        nodes = tree.nodes[:0] if kind == Kind.LOCAL else tree.take(kind, shares, is_sent)
        batch = self._batch(kind, nodes, work, shares, is_sent)
        self._out[batch.number] = batch
        if len(nodes):
            tree.out[batch.number] = nodes
        if self._effort:
            self._effort.lend(batch)
        return batch

    def _next_kind(self, shares: int, is_sent: bool) -> tuple[Kind, float]:
        """And its budget."""
        kind, work = Kind.DEPTH_FIRST, FIRST_WORK * (1 + bool(self._batches))
        if self._effort:
            can_do = self.open_count() > 0, self._arcs.can_raise_bound
            kind, work = self._effort.next_batch(*can_do, shares + len(self._out), is_sent)
        return Kind.BOXES if kind == Kind.DEPTH_FIRST and self._tree is self._boxes else kind, work

    def _tree_of(self, kind: Kind) -> OpenNodes:
        return self._boxes if kind == Kind.BOXES and self._boxes else self._arcs

    def _batch(self, kind: Kind, nodes: Real, work: float, shares: int = 1, is_sent: bool = False) -> Batch:
        in_boxes = MOST_BOX_ENTRIES, _BOXES_PER_BATCH
        entries, visits = in_boxes if kind >= Kind.BOXES else (self._most_arc_entries(), 0)
        has_short_rounds, working_set = self._tree is not self._arcs, self._arcs.working_set
        return self._new_batch(kind, nodes, work, shares, is_sent, entries, visits, working_set, has_short_rounds)

    def _most_arc_entries(self) -> int:
        """Two multipliers and a drop for each device, and a cover."""
        return 3 * self.instance.devices + 1

    def _visits_in_room(self) -> float:
        if not self.proof:
            return math.inf
        entries = max(self._most_arc_entries(), MOST_BOX_ENTRIES)
        open_nodes = self._arcs.count() + sum(len(batch.nodes) for batch in self._out.values())
        return self.proof.visits_in_room(entries, open_nodes, sum(batch.visits for batch in self._out.values()))

    def _has_spare_work(self) -> bool:
        effort = self._effort
        return bool(effort and self._tree.out and effort.distance > 0 and not effort.patience.has_settled)

    def give_back(self, batch: Batch) -> None:
        del self._out[batch.number]
        if (tree := self._tree_of(batch.kind)).out.pop(batch.number, None) is not None:
            tree.put(Kind.DEPTH_FIRST, batch.nodes)
        if self._effort:
            self._effort.lend(batch, -1)

    def merge(self, batch: Batch, expansion: Expansion) -> None:
        del self._out[batch.number]
        tree = self._tree_of(batch.kind)
        tree.out.pop(batch.number, None)
        if self._effort is None and len(expansion.nodes):
            if self._boxes and self.instance.tradeoff:
                self._boxes.is_crowded = start.is_crowded(self.instance, expansion.best, self._tuning)
            self._relax_if_due()
            gap = relative_gap(expansion.incumbent, max(self._relaxed_bound, expansion.nodes[:, BOUND].min()))
            self._effort = Effort(patience_for(*self.instance.units.shape), self.instance.tradeoff is not None, gap)
        if self._effort:
            self._effort.record(batch, expansion)
            has_dived = batch.kind == Kind.DEPTH_FIRST and len(expansion.nodes) > len(batch.nodes)
            if has_dived and self._effort.is_hopeless and len(self._arcs.working_set) and not self._arcs.is_full:
                # The dive has told how far off the proof is. The many nodes that it left would hold back the bound.
                expansion = expansion.undone(batch)
            expansion = expansion._replace(nodes=self._raised(expansion.nodes))
        if self.proof and len(expansion.records):
            argument = checker.BOXES if tree is self._boxes else checker.ARCS
            self.proof.add(argument, batch.number * NUMBERS_PER_BATCH, expansion.records, expansion.entries)
        if len(expansion.trace):
            other = self._arcs if tree is self._boxes else self._boxes
            self._extend_trace(expansion.trace, tree.bound(), max(self._relaxed_bound, other.bound() if other else 0.0))
        if batch.kind != Kind.LOCAL:
            tree.put(batch.kind, expansion.nodes)
            tree.closed_bound, tree.work = min(tree.closed_bound, expansion.closed_bound), tree.work + expansion.work
        self._offer(expansion)
        self._iterations += expansion.iterations
        self._nodes += expansion.solved
        if not self._choose_tree().has_ended:
            self._relax_if_due()
        if self.settings.trace:
            self._trace.append(self._trace_row())

    def result(self, actors: int = 1) -> Result:
        if self._tree.count():
            self._relax()
        result = scored(self._problem, self._arrays, answer := self.answer(actors), self.settings, self.clock)
        if result.status == "feasible":
            answer = answer._replace(direction=with_margin(self._problem, self._arrays, answer.direction))
            result = scored(self._problem, self._arrays, answer, self.settings, self.clock)
        if self.proof:
            bound, argument = self._bound(), checker.BOXES
            if self._is_relaxed and bound == self._relaxed_bound:  # the trees' nodes may have been raised to it
                argument = checker.RELAXATION
            elif bound == self._arcs.bound():
                argument = checker.ARCS
                self.proof.add_open_nodes(self._batches * NUMBERS_PER_BATCH, self._arcs.take_all())
            self.proof.claim(argument, self._anchor, result.lower_bound)
        return result

    def _bound(self) -> float:
        return max(self._arcs.bound(), self._boxes.bound() if self._boxes else 0.0, self._relaxed_bound)
