"""A pool without processes. A seed decides the order of its results, its crashes, and which machines come and go."""

import itertools
import pickle
import random
from collections import Counter
from dataclasses import dataclass

from aircomp._runner import shard
from aircomp._runner.pool import Lost, Pool, Worker


@dataclass(eq=False)
class _Worker(Worker):
    place: str
    call: bytes = b""
    methods: tuple = ()  # what a real worker keeps in its module


class SimulatedPool(Pool):
    def __init__(self, placement, cpus=(2,), seed=0, crashes=lambda task: False, machine_loss=0.0):
        self.placement, self.workers, self.events = placement, [], Counter()
        self._random, self._crashes, self._machine_loss = random.Random(seed), crashes, machine_loss
        self._names = (f"machine {number}" for number in itertools.count())
        self._cpus, self._joining = {}, list(cpus)
        self._idle_turns = 0

    def submit(self, worker, task, seconds, function, *arguments):
        assert worker in self.started() and worker.task is None
        worker.task, worker.call = task, pickle.dumps((function, arguments))
        self.events[type(task).__name__] += 1

    def outcomes(self, timeout):
        busy = [worker for worker in self.workers if worker.task is not None]
        self._idle_turns = 0 if busy else self._idle_turns + 1
        assert self._idle_turns < 100, "work is left, but no worker is given any"
        ended = []
        for worker in self._random.sample(busy, self._random.randint(0, len(busy))):
            if self._crashes(worker.task):
                ended += self._lose([worker], crashed=True)
            else:
                ended.append((worker.task, self._call(worker)))
                worker.task = None
        if self._cpus and self._random.random() < self._machine_loss:
            self._joining.append(self._cpus.pop(machine := self._random.choice(list(self._cpus))))
            ended += self._lose([worker for worker in self.workers if worker.place == machine], crashed=False)
        self._start_workers()
        return ended

    def _call(self, worker):
        function, arguments = pickle.loads(worker.call)
        shard._methods = worker.methods
        value = pickle.loads(pickle.dumps(function(*arguments)))
        worker.methods = shard._methods
        return value

    def _lose(self, workers, crashed):
        self.workers = [worker for worker in self.workers if worker not in workers]
        for worker in workers:
            worker.machine = None
        ended = [(worker.task, Lost(crashed, "it was simulated", 0.0)) for worker in workers if worker.task is not None]
        self.events.update(f"{'crashed' if crashed else 'lost'} {type(task).__name__}" for task, _ in ended)
        return ended

    def _start_workers(self):
        if self._joining and self._random.random() < 0.5:
            self._cpus[next(self._names)] = self._joining.pop()
        for worker in self.workers:
            if self._random.random() < 0.5:
                worker.machine = worker.place
        places = self.placement.places(self._cpus)
        for place in places[: max(0, len(places) - len(self.workers))] if None in places else ():
            free = Counter(self._cpus) - Counter(worker.place for worker in self.workers)
            self.workers.append(_Worker(place or self._random.choice(list(free))))
        lacking = Counter(filter(None, places)) - Counter(worker.place for worker in self.workers)
        self.workers += map(_Worker, list(lacking.elements())[: max(0, len(places) - len(self.workers))])
