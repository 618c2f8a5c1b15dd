"""A stack is taken apart into random axes and containers, written by another program, and must come back whole."""

import math

import h5py
import numpy as np
import pytest
from files import cell, needs_octave, octave, save_mat, save_v73, structs

from aircomp import InputError, load_channels

SEEDS = {1: range(40), 2: range(12)}  # by the shortest axis, since axes of length 1 make the most cases


def taken_apart(rng, shortest):
    """A stack, and the same numbers with each axis split in up to two, in any order that keeps their meaning."""
    factors = [
        (name, rng.integers(shortest, 4, rng.integers(1, 3))) for name in ("realizations", "antennas", "devices")
    ]
    shape = [math.prod(lengths) for _, lengths in factors]
    stack = rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
    names = [name for name, lengths in factors for _ in lengths]
    array = stack.reshape([length for _, lengths in factors for length in lengths])
    if rng.random() < 0.3:
        array, names = np.stack([array.real, array.imag], axis=-1), [*names, "complex"]
    axes = list(map(str, rng.permutation(names)))
    order = [names.index(name) + axes[:place].count(name) for place, name in enumerate(axes)]
    return stack, array.transpose(order), axes


def contained(array, kinds):
    if not kinds:
        return array.copy() if array.ndim > 1 else array.reshape(-1, 1).copy()
    if kinds[0] == "grid":
        members = [array[row, column] for column in range(array.shape[1]) for row in range(len(array))]
        return cell([contained(member, kinds[1:]) for member in members], array.shape[:2])
    members = [contained(member, kinds[1:]) for member in array]
    if kinds[0] == "structs":
        return structs(other=[np.ones((2, 2))] * len(members), h=members)
    return cell([{"n": np.ones((1, 1)), "h": member} for member in members] if kinds[0] == "records" else members)


def matlab_case(seed, shortest):
    """The stack, the file's variables, and the arguments that read it."""
    rng = np.random.default_rng(seed)
    stack, array, axes = taken_apart(rng, shortest)
    is_list, kinds, path = rng.random() < 0.25 and len(array) > 1, [], ""
    leading, inner = axes[:is_list], axes[is_list:]
    while len(inner) > 1 and len(kinds) < 3 and rng.random() < 0.6:
        kinds.append(kind := rng.choice(["cell", "structs", "records", *["grid"] * (len(inner) > 2)]))
        names = ",".join(inner.pop(0) for _ in range(1 + (kind == "grid")))
        path += {"structs": f"({names}).h", "records": f"{{{names}}}.h"}.get(kind, f"{{{names}}}")
    variables = {f"h{number}": contained(one, kinds) for number, one in enumerate(array if is_list else [array], 1)}
    return (
        stack,
        variables,
        {"variable": ",".join(name + path for name in variables), "axes": ",".join(leading + inner)},
    )


def assert_comes_back(path, stack, arguments, may_refuse):
    try:
        channels = load_channels(path, **arguments)
    except InputError:
        if not may_refuse:
            raise
        return False
    np.testing.assert_array_equal(channels, stack, strict=True, err_msg=str(arguments))
    return True


@pytest.mark.parametrize("save", [save_mat, save_v73])
@pytest.mark.parametrize("shortest", [1, 2])
def test_matlab_files(tmp_path, save, shortest):
    read = 0
    for seed in SEEDS[shortest]:
        stack, variables, arguments = matlab_case(seed, shortest)
        save(tmp_path / "a.mat", **variables)
        read += assert_comes_back(tmp_path / "a.mat", stack, arguments, shortest == 1)
    assert read > 0.8 * len(SEEDS[shortest])


@needs_octave
@pytest.mark.parametrize("option", ["-text", "-hdf5", "-v6"])
@pytest.mark.parametrize("shortest", [1, 2])
def test_files_of_real_octave(tmp_path, option, shortest):
    """Octave drops trailing axes of length 1. Where a name is then left over, a refusal is right too."""
    cases = [matlab_case(seed, shortest) for seed in SEEDS[shortest]]
    for number, (_, variables, _) in enumerate(cases):
        save_mat(tmp_path / f"{number}.mat", **variables)
    octave(
        f"for n = 0:{len(cases) - 1}, x = load(sprintf('%d.mat', n)); "
        f"save('{option}', sprintf('o%d.mat', n), '-struct', 'x'); end",
        tmp_path,
    )
    read = [
        assert_comes_back(tmp_path / f"o{number}.mat", stack, arguments, shortest == 1)
        for number, (stack, _, arguments) in enumerate(cases)
    ]
    assert sum(read) > 0.6 * len(cases)


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".h5"])
def test_plain_arrays_and_lists_of_them(tmp_path, suffix):
    for seed in SEEDS[1]:
        stack, array, axes = taken_apart(np.random.default_rng(seed), 1)
        is_list = suffix != ".npy" and seed % 2 and len(array) > 1
        variables = {f"run/h{number}": one for number, one in enumerate(array if is_list else [array])}
        path = tmp_path / f"a{suffix}"
        if suffix == ".h5":
            with h5py.File(path, "w") as file:
                file.update(variables)
        else:
            np.save(path, array) if suffix == ".npy" else np.savez(path, **variables)
        arguments = {"variable": ",".join(variables) if is_list else None, "axes": ",".join(axes)}
        assert_comes_back(path, stack, arguments, False)


@pytest.mark.parametrize("gap", ["", "# next", "Next block"])
def test_blocks_of_text(tmp_path, gap):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        stack = rng.standard_normal(shape := rng.integers(2, 5, 3)) + 1j * rng.standard_normal(shape)
        order, delimiter = rng.permutation(3), rng.choice([",", " ", "\t", ";"])
        with open(tmp_path / "a.txt", "w") as file:
            for block in stack.transpose(order):
                print(gap, file=file)
                np.savetxt(file, block, delimiter=delimiter)
        axes = ",".join(np.array(["realizations", "antennas", "devices"])[order])
        assert_comes_back(tmp_path / "a.txt", stack, {"axes": axes}, False)
