"""Scale the penalties of ``te`` and ``ti`` as mgcv does, by the largest row of the model matrix.

The margins learn apart, and so know only their own largest rows. Their product is an upper limit.
"""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from survglm._base import Floats
from survglm._followup.follow_up import FollowUp
from survglm._followup.sample import Sample
from survglm._formula import Expression, Margin, Spline

_FIRST, _MOST = 256, 1 << 15


def scale_surfaces(
    expressions: Mapping[str, Expression], peak: Callable[[Sequence[Spline]], float]
) -> None:
    """Tell each surface its ``peak``, once its margins have learned and before a design is made."""
    margins = [e for e in expressions.values() if isinstance(e, Margin)]
    for call in dict.fromkeys(margin.call for margin in margins):
        own = [margin for margin in margins if margin.call == call]
        splines = [margin for margin in own if isinstance(margin, Spline)]
        if len(own) == len(call.sp) and splines[1:] and "joint_peak" not in splines[0].learned:
            largest = peak(splines)
            for spline in splines:
                spline.learned["joint_peak"] = largest


def peak_of_rows(sample: Sample, splines: Sequence[Spline]) -> float:
    """Return the largest row of a product of splines, over rows that are not split."""
    return float(_sizes(splines, sample.frame(_variables(splines))).max())


def peak_when_split(splines: Sequence[Spline], follow: FollowUp) -> float:
    """Return the same over split rows. Only people who could exceed the best so far are split."""
    clocks = {column: axis for axis in follow.axes for column in axis.frame}
    timed = [spline for spline in splines if clocks.keys() & set(spline.variables)]
    people = follow.sample.frame(name for name in _variables(splines) if name not in clocks)
    personal = np.ones(len(follow.sample)) * _sizes([s for s in splines if s not in timed], people)
    if not timed:
        return float(personal.max())
    order, limit = np.argsort(-personal), math.prod(spline.learned["peak"] for spline in timed)
    best, done = 0.0, 0
    while done < len(order) and best < personal[order[done]] * limit * (1 - 1e-12):
        rows = order[done : done + min(_FIRST + done, _MOST)]
        pieces = follow.across_scales(rows).cut(follow.axis)
        columns = {
            name: clocks[name].frame[name].array[pieces.codes[clocks[name].name]]
            if name in clocks
            else people[name].array[pieces.row]
            for name in _variables(timed)
        }
        sizes = personal[pieces.row] * _sizes(timed, pd.DataFrame(columns))
        best, done = max(best, float(sizes.max(initial=0.0))), done + len(rows)
    return best


def _variables(splines: Sequence[Spline]) -> list[str]:
    return list(dict.fromkeys(name for spline in splines for name in spline.variables))


def _sizes(splines: Sequence[Spline], frame: pd.DataFrame) -> Floats:
    product = np.ones(())
    for spline in splines:
        codes, distinct = pd.factorize(spline.position(frame))
        product = product * spline.sizes(distinct)[codes]
    return product
