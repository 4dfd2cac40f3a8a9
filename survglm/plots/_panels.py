"""The axes of a figure with a panel for each term."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from survglm._base import joined
from survglm._report import Canvas
from survglm.errors import ArgumentError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST = 30


def panels(ax: object, names: Sequence[str]) -> list[Axes]:
    """Return axes for each name: the user's, or else those of a new figure."""
    from matplotlib.axes import Axes

    size = len(names)
    if ax is None:
        import matplotlib.pyplot as plt

        if size == 1:
            return [Canvas(None).ax]
        if size > _MOST:
            raise ArgumentError(f"This would draw {size} panels. Choose some with terms=.")
        across = size if size < 4 else 2 if size == 4 else 3 if size < 13 else 5
        down = math.ceil(size / across)
        figure = plt.figure(figsize=(4.0 * across, 3.3 * down), layout="constrained")
        axes = [figure.add_subplot(down, across, j + 1) for j in range(size)]
        for each in axes:
            each.spines[["top", "right"]].set_visible(False)
        return axes
    given = list(np.ravel(np.array(ax, dtype=object)))
    if not all(isinstance(each, Axes) for each in given):
        raise ArgumentError(f"ax must be matplotlib Axes, not {type(ax).__name__}.")
    if len(given) < size:
        raise ArgumentError(
            f"There are {size} panels to draw ({joined(names, 6)}), and ax has {len(given)}. Pass "
            f"as many axes, or choose a term, as in terms={names[0]!r}."
        )
    return given[:size]
