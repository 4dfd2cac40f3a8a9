"""Keep BLAS to one thread while fitting.

The solvers make many small products. On those, waking BLAS threads costs more than it saves,
and NumPy's and SciPy's separate pools compete for the same cores.
"""

import functools
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

_controller = functools.cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread, and restore the user's setting afterwards."""
    # Once glibc has freed one large block, it reuses memory for smaller ones. Until then it maps
    # fresh pages for each temporary array, which takes up to 40% of the time of a fit.
    np.empty(30_000_000, dtype=np.uint8)
    with _controller().limit(limits=1, user_api="blas"):
        yield
