"""The links of a RIS from three variables, or from two with their products."""

import numpy as np
import pytest
import scipy.io
from ris_cases import LINKS, with_ris
from support import stored_rows

import aircomp
from aircomp import InputError

STACK = "realizations,antennas,devices"


def stacks(antennas, elements, devices, count):
    draws = [with_ris(antennas, elements, devices, seed) for seed in range(count)]
    return [np.stack([getattr(one, name) for one in draws]) for name in LINKS]


def assert_equal(channels, *links):
    for name, link in zip(LINKS, links, strict=True):
        assert np.array_equal(getattr(channels, name), np.broadcast_to(link, getattr(channels, name).shape))


@pytest.fixture
def saved(tmp_path):
    def save(**variables):
        scipy.io.savemat(tmp_path / "file.mat", variables)
        return tmp_path / "file.mat"

    return save


def test_sizes_that_differ_need_no_names(saved):
    D, G, R = stacks(2, 5, 3, 4)
    path = saved(D=D, G=G.transpose(2, 1, 0), R=R.transpose(2, 0, 1), fixed=G[0].T, G_re=G.real, G_im=G.imag)
    for name, link in ("G", G), ("fixed", G[0]), ("G_re,G_im", G):
        assert_equal(aircomp.load_channels(path, "D", STACK, to_receiver=name, from_devices="R"), D, link, R)


def test_sizes_that_are_equal_are_refused_until_the_axes_are_named(saved, command, tmp_path):
    """As in a downlink code, with as many elements as realizations and as many antennas as devices."""
    D, G, R = stacks(3, 6, 3, 6)
    path, axes = saved(Hd=D.T, G=G.T, Hr=R.T, sizes=[1, 2, 3]), "devices,antennas,realizations"
    with pytest.raises(InputError, match=r"read in 4 ways.*'G\(elements,antennas,realizations\)' and 'Hr\(dev"):
        aircomp.load_channels(path, "Hd", axes, to_receiver="G", from_devices="Hr")
    named = {"to_receiver": "G(elements,antennas,realizations)", "from_devices": "Hr(devices,elements,realizations)"}
    assert_equal(aircomp.load_channels(path, "Hd", axes, **named), D, G, R)
    options = [f"--{role.replace('_', '-')}={text}" for role, text in named.items()]
    status, _, notes = command(
        "solve",
        path,
        "--variable=Hd",
        "--axes",
        axes,
        *options,
        "--weights=sizes",
        "--in-process",
        "--methods=bnb",
        "--out",
        tmp_path / "out",
    )
    assert status == 0 and "as a RIS of 6 elements" in notes
    best = aircomp.solve(aircomp.RisChannels(D[5], G[5], R[5]), problem=aircomp.UniformForcing(weights=[1, 2, 3]))
    assert stored_rows(tmp_path / "out")["objective"][5] == best.objective


def test_cells_structs_and_a_missing_direct_link(saved):
    D, G, R = stacks(2, 5, 3, 4)
    cell = np.empty(3, object)
    cell[:] = [R[0, :, device] for device in range(3)]
    path = saved(ch={"D": D[0], "G": G[0]}, r=cell)
    assert_equal(aircomp.load_channels(path, "ch.D", to_receiver="ch.G", from_devices="r{devices}"), D[0], G[0], R[0])
    without = aircomp.load_channels(path, "0", to_receiver="ch.G(antennas,elements)", from_devices="r{devices}")
    assert_equal(without, 0, G[0], R[0])
    assert without.direct.shape == (1, 2, 3)


@pytest.mark.parametrize("precision", [np.complex128, np.complex64])
def test_the_products_give_the_same_channels_at_any_phases(saved, precision):
    D, G, R = stacks(2, 5, 3, 4)
    G[:, :, 1], R[:, 2, 0] = 0, 0
    path = saved(D=D, V=np.einsum("inl,ilk->lnki", G, R).astype(precision))
    read, phases = aircomp.load_channels(path, "D", STACK, products="V"), np.exp(1j * np.arange(5))
    assert read.effective(phases) == pytest.approx(
        D + (G * phases) @ R, abs=1e-13 if precision is np.complex128 else 1e-6
    )


@pytest.mark.parametrize(
    "asked, message",
    [
        ({"to_receiver": "G"}, "both to_receiver and from_devices, or only"),
        ({"to_receiver": "G", "from_devices": "R", "products": "V"}, "both to_receiver and from_devices, or only"),
        (
            {"to_receiver": "R", "from_devices": "G"},
            "do not chain: the direct link is 4 real.*to_receiver is 4×5×3, from",
        ),
        ({"to_receiver": "G(realizations,elements,antennas)", "from_devices": "R"}, "do not chain"),
        ({"to_receiver": "G(devices,elements)", "from_devices": "R"}, "to_receiver has the axes antennas, elements"),
        ({"to_receiver": "F", "from_devices": "R"}, "unknown variable 'F'"),
        ({"to_receiver": "bad", "from_devices": "R"}, "to_receiver is NaN at realization 0"),
        ({"products": "V"}, "does not have rank one"),
        ({"to_receiver": "G", "from_devices": "R", "skip_blocked": True}, "no realizations can be skipped"),
        ({"to_receiver": 1, "from_devices": "R"}, "must name a variable"),
    ],
)
def test_what_does_not_fit_is_refused(saved, asked, message):
    D, G, R = stacks(2, 5, 3, 4)
    path = saved(D=D, G=G, R=R, bad=G * np.nan, V=G[..., None] + R[:, None])
    with pytest.raises(InputError, match=message):
        aircomp.load_channels(path, "D", STACK, **asked)


def test_suggested_commands_keep_the_ris_and_leaving_it_out_is_said(saved, command, capsys):
    D, G, R = stacks(2, 5, 3, 4)
    errors = command("solve", saved(D=D, G=G, R=R), "--variable=D", "--to-receiver=G", "--from-devices=R")[2]
    suggested = [line for line in errors.splitlines() if "aircomp solve" in line]
    assert suggested and all("--to-receiver G --from-devices R" in line for line in suggested)
    path = saved(direct=D, to_receiver=G, from_devices=R)
    assert f"direct --axes {STACK} --to-receiver to_receiver --from-devices from_devices" in command("inspect", path)[1]
    aircomp.load_channels(path, "direct", STACK)
    assert "its RIS was left out" in capsys.readouterr().err
