"""Speed and memory, as ratios measured side by side. docs/performance.md has the current figures."""

import os

# Before NumPy loads: every solver gets one thread.
os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
