"""The benchmarks' method, with times that are made up."""

import pytest
from support import ROOT


@pytest.fixture(autouse=True)
def _importable(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    for name in ("OMP", "OPENBLAS", "MKL"):  # which the import sets
        monkeypatch.setenv(f"{name}_NUM_THREADS", "1")


def test_sides_take_turns_on_each_instance_and_at_going_first():
    from benchmarks.turns import Outcome, in_turns

    calls = []
    sides = {name: lambda case, name=name: calls.append(f"{name}{case}") or Outcome(case, False, 1) for name in "ab"}
    assert [outcome.seconds for outcome in in_turns(sides, range(3))["b"]] == [0, 1, 2]
    assert calls == ["a0", "b0", "b1", "a1", "a2", "b2"]
    with pytest.raises(AssertionError):
        in_turns({"a": lambda _: Outcome(1, False, 1), "b": lambda _: Outcome(1, False, 3, 2)}, [0])


@pytest.mark.parametrize(
    "stopped, expected",
    [
        ((), "ratio of means 24, median ratio 10;"),
        ((90,), "ratio of means > 24, median ratio 10;"),
        ((2, 90), "ratio of means > 24, median ratio > 10;"),
    ],
)
def test_a_ratio_is_marked_where_a_time_limit_may_have_lowered_it(stopped, expected):
    from benchmarks.turns import Outcome, comparison

    slow = [Outcome(seconds, seconds in stopped, 1) for seconds in (2, 10, 90)]
    fast = [Outcome(seconds, False, 1) for seconds in (1, 1, 2.25)]
    assert (text := comparison(slow, fast)).startswith("3 instances") and expected in text


def test_switching_off_any_technique_changes_the_search_but_not_the_optimum():
    from benchmarks.common import draws
    from benchmarks.search import TECHNIQUES, TUNING, load_parts, solve_tuned

    load_parts()
    for name, (without, (*_, (model, antennas, devices, _, problem))) in TECHNIQUES.items():
        matrices = draws(antennas, devices, 2, model)
        plain, whole = ([solve_tuned(H, problem, tuning) for H in matrices] for tuning in (without, TUNING))
        assert [(one.nodes, one.lower_bound) for one in plain] != [(one.nodes, one.lower_bound) for one in whole], name
        assert all(one.lower_bound <= other.objective for one, other in zip(plain + whole, whole + plain, strict=True))
