"""Proofs of formats 5 to 7 as objects that a test can edit. It reads and writes them as docs/proofs.md says."""

import copy
import struct
from dataclasses import dataclass, field

import numpy as np

from aircomp import checker
from aircomp._problems.table import formulated

ARCS, BOXES, RELAXATION, BASIS, CLAIM = range(5)
LINEAR, QUADRATIC, DROP, COVER, UNREACHED, SCALE, FORM = range(7)
HEADER, NODE, ENTRY = struct.Struct("<4q"), struct.Struct("<qddhH"), struct.Struct("<BHdd")


@dataclass
class Node:
    number: int
    parent: int
    first: float = 0.0
    last: float = 0.0
    split: int = -1
    entries: dict = field(default_factory=dict)  # {(kind, device): value}

    def devices(self, kind):
        return [device for own, device in self.entries if own == kind]

    def scale(self, kind, factor):
        self.entries |= {(kind, device): self.entries[kind, device] * factor for device in self.devices(kind)}


@dataclass
class Proof:
    nodes: list
    bound: float
    anchor: int = -1
    argument: int = ARCS
    is_soft: bool = False
    basis: np.ndarray | None = None
    shape: tuple = ()
    signature: tuple = ()
    version: int = 5

    @property
    def leaves(self):
        return [node for node in self.nodes if node.split == -1]

    def children(self, parent):
        return [node for node in self.nodes if node.parent == parent.number]

    def copy(self):
        return copy.deepcopy(self)

    def without(self, *roots):
        """These nodes, and all below them."""
        gone, shorter = {root.number for root in roots}, self.copy()
        for node in self.nodes:
            if node.parent in gone:
                gone.add(node.number)
        shorter.nodes = [node for node in shorter.nodes if node.number not in gone]
        return shorter

    def node(self, number):
        return next(node for node in self.nodes if node.number == number)

    def signed_for(self, H, problem):
        matrix, selects = checker.constraint_matrix(H, problem), formulated(problem).selects
        parameters = checker.Selection(problem, H.any(axis=0)).signature if selects else ()
        self.shape, self.signature = matrix.shape, (*checker.signature(matrix), *parameters)
        return self

    def save(self, path):
        runs = []
        for node in self.nodes:
            if runs and runs[-1][-1].number + 1 == node.number:
                runs[-1].append(node)
            else:
                runs.append([node])
        blocks = [(self.argument, run[0].number, len(run), _packed(run)) for run in runs]
        if self.basis is not None:
            blocks.append((BASIS, 0, len(self.basis), self.basis.astype("<c16").tobytes()))
        claim = [*self.shape, self.anchor, self.bound, *self.signature, self.argument, self.is_soft, self.version]
        blocks.append((CLAIM, 0, 0, np.array(claim, "<f8").tobytes()))
        np.save(path, np.frombuffer(b"".join(HEADER.pack(*head, len(body)) + body for *head, body in blocks), np.uint8))
        return path


def _packed(nodes):
    rows = [NODE.pack(node.parent, node.first, node.last, node.split, len(node.entries)) for node in nodes]
    values = [(*key, complex(value)) for node in nodes for key, value in node.entries.items()]
    return b"".join(rows + [ENTRY.pack(kind, device, value.real, value.imag) for kind, device, value in values])


def read_proof(path):
    data, place, blocks = np.load(path).tobytes(), 0, []
    while place < len(data):
        *head, size = HEADER.unpack_from(data, place)
        place += HEADER.size + size
        blocks.append((*head, data[place - size : place]))
    rows, devices, anchor, bound, *signature, argument, is_soft, version = np.frombuffer(blocks[-1][-1], "<f8").tolist()
    assert version in (5, 6, 7)
    anchor = int(anchor) if version == 5 else anchor  # with a RIS, its place has the radii's shrinkage
    proof = Proof([], bound, anchor, int(argument), bool(is_soft), None, (rows, devices), tuple(signature), version)
    for kind, first_number, count, body in blocks:
        if kind == BASIS:
            proof.basis = np.frombuffer(body, "<c16").reshape(count, -1)
        elif kind == argument:
            entries = ENTRY.iter_unpack(body[count * NODE.size :])
            for number, (*row, length) in enumerate(NODE.iter_unpack(body[: count * NODE.size]), first_number):
                own = [next(entries) for _ in range(length)]
                proof.nodes.append(Node(number, *row, {entry[:2]: complex(*entry[2:]) for entry in own}))
    return proof
