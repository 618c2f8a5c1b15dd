"""The choices of `bnb` that benchmarks and tests vary. None can make a bound wrong."""

import enum
from typing import NamedTuple

from aircomp._search.kernels.tree import Tuning as KernelTuning


class UseBoxes(enum.Enum):
    NEVER = enum.auto()
    IF_SOONER = enum.auto()
    ALWAYS = enum.auto()  # at the ranks that they take


class Tuning(NamedTuple):
    # The semidefinite bound costs as much as some fifty linear ones. With few dimensions and many devices, the linear
    # bound's subtrees are cheaper still.
    kernels: KernelTuning = KernelTuning(
        worthwhile=0.44,
        crowded_worthwhile=0.28,
        uses_discs=1.0,
        least_cosine=-0.95,
        restart_share=0.4,
        inflation=1.0,
        longest_side=8.0,
    )
    proves_at_root: bool = True  # by SCA's multipliers
    most_semidefinite_devices: int = 192  # with more, one node would outlast a time limit or Ctrl-C
    boxes: UseBoxes = UseBoxes.IF_SOONER


TUNING = Tuning()
