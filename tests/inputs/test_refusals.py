import socket

import pytest


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("--tolerance=0", "tolerance"),
        ("--time-limit=-1", "time_limit"),
        ("--methods=bnb,srd", "Did you mean 'sdr'"),
        ("--methods=bnb,bnb", "both called"),
        ("--methods=absent.py:design", "there is no file"),
        ("--methods=absent_module:design", "No module named"),
        ("--methods=math:pi", "not a function"),
        ("--methods=textwrap:indent", "unknown argument of textwrap:indent 'prefix'"),
        ("--methods=sdr --proofs", "only bnb"),
        ("--antennas=5000", "limit of 1024"),
        ("--antennas=1000 --devices=1000", "size limit"),
        ("--devices=4,x", "not a list"),
        ("--devices=1:1000000000000", "not a list"),
        ("--devices=1:200 --antennas=1:200", "limit of 10000"),
        ("--realizations=0", "at least 1"),
        ("--realizations=40000000", "past the limit"),
        ("--problem=power", "unknown problem 'power'"),
        ("--methods=alternating", "learning-bound, not for uniform-forcing"),
        ("--methods=alternating --problem=power-control,uniform-forcing", "not for uniform-forcing"),
        ("--devices=3,4 --weights=1,2,3", "weights has 3 values, but there are 4 devices"),
        ("--devices=2 --weights=-1,2", "device 0 (counting from 0) has -1"),
        ("--devices=2 --weights=1,0", "device 1 (counting from 0) has 0"),
        ("--devices=2 --weights=nan,1", "device 0 (counting from 0) has NaN"),
        ("--weights=1,x", "not a list"),
        ("--weights=w", "a variable of a channel file"),
        ("--power-dbm=[10,20]", "power_dbm has 2 values, but there are 10 devices"),
        ("--power-dbm=[10,20", "not a list"),
        ("--snr-db=0 --noise-dbm=-100", "both set the noise"),
        ("--seed=-1", "seed"),
        ("--workers=0", "workers"),
        ("--actors=two", "--actors"),
        ("--channel-model=textwrap:indent", "argument of the channel model"),
    ],
)
def test_bad_options_get_one_message_and_leave_nothing(tmp_path, command, no_ray, arguments, message):
    status, output, errors = command("sweep", *arguments.split(), "--out", tmp_path / "out")
    assert (status, output) == (2, "")
    assert message in errors and "Traceback" not in errors
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("out", ["file", "file/below"])
def test_unwritable_folder(tmp_path, command, no_ray, out):
    (tmp_path / "file").write_text("mine")
    status, _, errors = command("reproduce", "--out", tmp_path / out)
    assert status == 2 and "cannot write results to" in errors
    assert (tmp_path / "file").read_text("utf-8") == "mine"


def test_a_folder_with_other_work_is_left_alone(tmp_path, command, no_ray):
    (tmp_path / "results").mkdir()
    status, _, errors = command("sweep", "--out", tmp_path)
    assert status == 2 and "may be other work" in errors
    assert [path.name for path in tmp_path.rglob("*")] == ["results"]


def test_an_address_where_nothing_listens():
    from aircomp import InputError
    from aircomp._runner.ray.connection import cluster_to_join

    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(InputError, match="no Ray cluster answers"):
            cluster_to_join(address)
        with pytest.raises(InputError, match="not its dashboard"):
            cluster_to_join(f"http://{address}")


@pytest.mark.parametrize("name", ["report", "verify"])
def test_a_folder_without_results(tmp_path, command, name):
    status, _, errors = command(name, tmp_path)
    assert status == 2 and "holds no aircomp results" in errors
