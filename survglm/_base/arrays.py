"""Array type aliases.

They state intent. NumPy's own annotations get too many dtypes wrong (a weighted ``bincount``
is said to give integers) for a checker to hold the code to them.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[Any]
Ints = NDArray[Any]
Mask = NDArray[Any]

Seed = int | np.random.Generator | np.random.SeedSequence | None
