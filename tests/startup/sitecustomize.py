"""Every Python that the tests start runs this first, and Ray starts hundreds.

Searching the libraries' objects for garbage, during the imports and again at exit, takes a quarter of their time.
"""

import atexit
import gc

gc.set_threshold(200_000)
atexit.register(gc.freeze)
