"""How a function in a formula learns: once, from the rows of the fit and their weights."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from survglm._arrays import Floats
from survglm.formula._weighted import Weighted, weights_of

State = dict[str, Any]
"""What one call has learned, as plain data. It is empty until then."""


class Lesson(NamedTuple):
    """The state of one call, and the frequency weights of the rows that it is given."""

    state: State
    weights: Floats | None = None

    def of(self, values: ArrayLike, na_rm: bool = True) -> Weighted:
        """Pair values with their weights."""
        return Weighted(values, weights_of(values, self.weights), na_rm)


class Learner:
    """Marks a function that takes a `Lesson` before the arguments written in the formula."""

    def __init__(self, function: Callable[..., object]) -> None:
        self.function = function
        functools.update_wrapper(self, function)

    def __call__(self, *args: object, **kwargs: object) -> object:
        """Compute afresh, as when it is handed to other code: ``x.transform(mean)``."""
        return self.function(Lesson({}), *args, **kwargs)
