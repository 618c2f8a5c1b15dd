"""Every Python that the tests start runs this first, and Ray starts hundreds."""

import atexit
import gc
import os
import sys
import types

# Searching the libraries' objects for garbage, during the imports and again at exit, takes a quarter of their time.
gc.set_threshold(200_000)
atexit.register(gc.freeze)

if "TEST_WITHOUT_FIGURES" in os.environ:  # they are most of a small command's time
    for name in ("convergence_plots", "sweep_plots", "method_plots"):
        sys.modules[f"aircomp._reports.{name}"] = types.SimpleNamespace(**{name: lambda *_: ()})

if "TEST_WITHOUT_DASHBOARD" in os.environ:  # Ray then starts as it does when installed without extras
    sys.modules["ray.dashboard.optional_deps"] = None
