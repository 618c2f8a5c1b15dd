"""Machines with their own network, processes and files, on a bridge that leads nowhere else. For `in_namespace`."""

import os
import shlex
import shutil
import socket
import subprocess
import sys
import sysconfig
from pathlib import Path

from namespaces import overlay
from support import ROOT, run, wait_until

from aircomp._cache import CACHE_VARIABLE
from aircomp._numerics.kernel_cache import cache_folder

HOME = "/mnt"  # each machine mounts a folder of its own here
_NETWORK = "10.77.0"
# All but the first three decide how numbers are rounded, and rows are compared bit for bit.
_INHERITED = ("TEST_", "RAY_USAGE", "RAY_worker", "OPENBLAS_", "MKL_", "OMP_", "NPY_", "NUMBA_", "GLIBC_TUNABLES")


def is_listening(address, port):
    with socket.socket() as probe:
        probe.settimeout(1)
        return probe.connect_ex((address, port)) == 0


def make_network(scratch):
    """Returns the key that logs root in to every machine."""
    run("ip", "link", "add", "bridge0", "type", "bridge")
    run("ip", "address", "add", f"{_NETWORK}.1/24", "dev", "bridge0")
    run("ip", "link", "set", "bridge0", "up")
    others = [line for line in Path("/etc/passwd").read_text().splitlines() if not line.startswith("root:")]
    overlay("/etc/passwd", "\n".join([f"root:*:0:0::{HOME}:/bin/bash", *others, ""]), scratch)
    hosts = [f"{_NETWORK}.{10 + number} machine{number}\n" for number in range(9)]
    overlay("/etc/hosts", f"127.0.0.1 localhost {socket.gethostname()}\n" + "".join(hosts), scratch)
    run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", scratch / "key")
    return scratch / "key"


class Machine:
    def __init__(self, number, key, scratch):
        self.address, self.home, self._link = f"{_NETWORK}.{10 + number}", scratch / f"machine{number}", f"link{number}"
        _prepare_home(self.home, key)
        options = [f"AuthorizedKeysFile={HOME}/key.pub", "StrictModes=no", "UsePAM=no", "UseDNS=no"]
        sshd = [shutil.which("sshd"), "-D", "-f", "/dev/null", "-h", f"{HOME}/host_key"]
        libraries, home = shlex.quote(sysconfig.get_path("purelib")), shlex.quote(str(self.home))
        # The temporary folders hide the other machines' homes, the test's own files, and perhaps the checkout.
        script = f"""
            set -e
            mount --bind {libraries} {home}/libraries
            mount --rbind {home} {HOME}
            for folder in /tmp /run /dev/shm; do mount -t tmpfs tmpfs $folder; done
            mkdir /run/sshd; hostname machine{number}; echo; read
            ip link set lo up; ip address add {self.address}/24 dev eth0; ip link set eth0 up
            {shlex.join([*sshd, *(f"-o{option}" for option in options)])} & wait"""
        unshare = ["unshare", "--net", "--pid", "--uts", "--fork", "--mount", "--mount-proc", "--kill-child"]
        pipe = subprocess.PIPE
        self._process = subprocess.Popen([*unshare, "bash", "-c", script], stdin=pipe, stdout=pipe, cwd="/")
        assert self._process.stdout.readline()
        run("ip", "link", "add", self._link, "type", "veth", "peer", "name", "eth0", "netns", str(self._process.pid))
        run("ip", "link", "set", self._link, "master", "bridge0", "up")
        self._process.stdin.write(b"\n")
        self._process.stdin.close()
        wait_until(lambda: is_listening(self.address, 22))

    def cut_link(self):
        """It goes on running, and no packet of its own or for it arrives."""
        run("ip", "link", "set", self._link, "nomaster")

    def mend_link(self):
        run("ip", "link", "set", self._link, "master", "bridge0")


def _prepare_home(home, key):
    """There is no package index, so the environment that the launcher installs into borrows our dependencies."""
    run(sys.executable, "-m", "venv", "--without-pip", home / "aircomp-env")
    (site,) = home.glob("aircomp-env/lib/*/site-packages")
    (home / "libraries").mkdir()
    (site / "borrowed.pth").write_text(f"{HOME}/libraries")
    shutil.copy(ROOT / "tests/startup/sitecustomize.py", site)
    for name, module in (("ray", "ray.scripts.scripts"), ("pip", "pip._internal.cli.main")):
        script = home / "aircomp-env/bin" / name
        script.write_text(f"#!{HOME}/aircomp-env/bin/python\nfrom {module} import main\nraise SystemExit(main())")
        script.chmod(0o755)
    shutil.copy(f"{key}.pub", home / "key.pub")
    run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", home / "host_key")
    shutil.copytree(cache_folder(), home / "cache" / cache_folder().name)  # or each would compile for 25 s
    (home / "ray_bootstrap_config.yaml").write_text("{}")  # or Ray would try the cloud providers' addresses
    settings = {name: value for name, value in os.environ.items() if name.startswith(_INHERITED)}
    settings |= {CACHE_VARIABLE: f"{HOME}/cache", "PIP_NO_INDEX": "1", "PIP_NO_BUILD_ISOLATION": "0"}
    settings["RAY_OVERRIDE_RESOURCES"] = '{"CPU": 1}'
    (home / ".bashrc").write_text("".join(f"export {name}={shlex.quote(value)}\n" for name, value in settings.items()))
