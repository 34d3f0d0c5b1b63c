"""Argument checks, numba, progress, atomic writes, saved state and parallel jobs.

Each name is imported on first use, so that the command line starts without numpy or scikit-learn.
``__init__.pyi`` lists them.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
