"""Ray's settings, which it reads from the environment, and how we were started."""

import contextlib
import os
import secrets
import site
from collections.abc import Iterator, Mapping
from pathlib import Path

from aircomp._cache import CACHE_VARIABLE

# Under `uv run` Ray would build a second environment. Without keep-alives it never gives up on a frozen node.
# And it would print a warning among our results whenever a cluster cannot grow as far as we ask.
FOR_ANY_CLUSTER = {
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_SCHEDULER_EVENTS": "0",
    "RAY_grpc_client_keepalive_time_ms": "20000",
    "RAY_grpc_client_keepalive_timeout_ms": "20000",
}
HOME_VARIABLES = "HOME", "USERPROFILE"  # Windows reads the second
USER_HOME_VARIABLE = "AIRCOMP_USER_HOME"
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


def for_embedded_ray(home: Path) -> dict[str, str]:
    """Settings under which Ray keeps to loopback and out of the user's home. `home` is an empty folder."""
    from aircomp._numerics.kernel_cache import cache_folder

    # Ray asks the cloud providers' metadata addresses where it is running, unless this file exists.
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    return ONE_THREAD | {
        **dict.fromkeys(HOME_VARIABLES, str(home)),
        "RAY_AUTH_MODE": "token",  # other users of this machine can reach loopback too
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "off",  # or it reports that reporting is off
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # or it finds its own address by looking up a public one
        # These are found through the home, and the workers need the real ones.
        USER_HOME_VARIABLE: str(Path.home()),
        CACHE_VARIABLE: str(cache_folder().parent),
        "PYTHONUSERBASE": site.getuserbase(),
    }


@contextlib.contextmanager
def temporarily(settings: Mapping[str, str]) -> Iterator[None]:
    """Afterwards the environment is as it was, also where Ray has changed it meanwhile."""
    before = dict(os.environ)
    os.environ.update(settings)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)
