"""Let transforms learn their centres and knots once, for all chunks."""

import copy
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Protocol, TypeVar

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, Mask
from survglm._chunks.parts import stacked
from survglm._chunks.smooths import teach_spline
from survglm._followup import FollowUp
from survglm._formula import Expression, Spline, is_numeric

T = TypeVar("T")

_MOMENTS = re.compile(r"(?<![\w.])(center|scale|standardize|mean|sd|var|sum|length)\(_c0_\)")
_QUARTILES = re.compile(r"(?<![\w.])(median|IQR|quantile|min|max|range)\(_c0_\)")
_SPLINE = re.compile(r"(ns|bs)\(_c0_, ?(?:df ?= ?)?(\d+)\)")
_BINS = 10_000


class Pass(Protocol):
    """Does some work on the follow-up of every chunk."""

    def __call__(self, work: Callable[[FollowUp], T], /) -> Iterator[T]: ...


def teach(learners: Sequence[Expression], stride: int, run: Pass) -> list[str]:
    """Teach transforms, and then smooths. Returns a note for each that saw only a sample."""
    splines = [e for e in learners if isinstance(e, Spline)]
    transforms = [e for e in learners if e not in splines]
    transforms += [spline.inner for spline in splines if "(" in spline.code]
    notes = _teach_transforms(transforms, stride, run) if transforms else []
    return notes + [note for spline in splines for note in teach_spline(spline, run)]


def _teach_transforms(learners: Sequence[Expression], stride: int, run: Pass) -> list[str]:
    """Show each one row in ``stride``, or a stand-in from which it learns the same."""
    names = list(dict.fromkeys(name for e in learners for name in e.variables))
    samples, weighed, moments = zip(*run(partial(_sampled, names, stride)), strict=True)
    frame, every = stacked(samples).reset_index(drop=True), pd.concat(moments)
    every = every.drop(every.index[every["gaps"].astype(bool)].unique())
    weights, notes = np.concatenate(weighed), []
    for expression in learners:
        name, trial = expression.variables[0], copy.deepcopy(expression)
        trial.evaluate(frame, weights)
        calls = sum(map(bool, trial.state.values()))
        if not calls:
            continue
        plain = stride > 1 and name in every.index and len(expression.variables) == 1
        spline = _SPLINE.fullmatch(expression.code)
        if plain and len(_MOMENTS.findall(expression.code)) == calls:
            values, counts = _with_moments(every.loc[[name]])
        elif plain and (spline or len(_QUARTILES.findall(expression.code)) == calls):
            pieces = max(1, int(spline[2]) - 2 * (spline[1] == "bs")) if spline else 4
            values, counts = _with_quantiles(name, frame[name], np.linspace(0, 1, pieces + 1), run)
        else:
            expression.state.update(trial.state)
            if stride > 1:
                notes.append(
                    f"{expression.label} learned from one row in {stride:,}, and the extremes."
                )
            continue
        expression.evaluate({name: pd.Series(values)}, counts)
    return notes


def _weights(follow: FollowUp) -> Floats:
    return np.ones(len(follow.sample)) if follow.weights is None else follow.weights


def _sampled(
    names: Sequence[str], stride: int, follow: FollowUp
) -> tuple[pd.DataFrame, Floats, pd.DataFrame]:
    """Return evenly spaced rows with the extremes, their weights, and the numbers' moments."""
    frame, weights = follow.sample.frame(names), _weights(follow)
    numbers = frame[[name for name in names if is_numeric(frame[name])]].astype(float)
    some = numbers.dropna(axis=1, how="all")
    ends = np.array([*some.idxmin(), *some.idxmax()], dtype=np.intp)
    rows, total = np.union1d(np.arange(0, len(frame), stride), ends), weights.sum()
    mean = numbers.mul(weights, axis=0).sum() / total
    squares = ((numbers - mean) ** 2).mul(weights, axis=0).sum()
    moments = pd.DataFrame({"n": total, "mean": mean, "squares": squares})
    moments["gaps"] = numbers.isna().any()
    return frame.iloc[rows], weights[rows] * (total / weights[rows].sum()), moments


def _with_moments(chunks: pd.DataFrame) -> tuple[Floats, Floats]:
    """Return two values, and weights, with the size, mean and spread of all the chunks."""
    total, mean = chunks["n"].sum(), np.average(chunks["mean"], weights=chunks["n"])
    # The sum of squares is that within the chunks, plus that between them.
    squares = chunks["squares"].sum() + chunks["n"] @ (chunks["mean"] - mean) ** 2
    return mean + np.array([-1.0, 1.0]) * np.sqrt(squares / total), np.full(2, total / 2)


def _with_quantiles(
    name: str, sample: pd.Series, shares: Floats, run: Pass
) -> tuple[Floats, Floats]:
    """Return a few values, and weights, that have the exact quantiles of all the chunks.

    One pass counts the values in narrow bins, and another fetches those of the bins that matter.
    Each other bin stands at its upper edge.
    """
    grid = np.linspace(0, 1, _BINS)
    edges = np.unique(np.quantile(sample.to_numpy(np.float64), grid, method="lower"))
    counts = sum(run(partial(_counted, name, edges)), np.zeros(len(edges)))
    ranks = np.floor(shares * (counts.sum() - 1)) + np.arange(3)[:, None]
    wanted = np.zeros(len(edges), dtype=bool)
    wanted[np.minimum(np.searchsorted(np.cumsum(counts), ranks), len(edges) - 1)] = True
    found = pd.concat(run(partial(_fetched, name, edges, wanted))).groupby(level=0).sum()
    return np.append(found.index, edges[~wanted]), np.append(found, counts[~wanted])


def _binned(name: str, edges: Floats, follow: FollowUp) -> tuple[Floats, Ints]:
    values = follow.sample.column(name).to_numpy(np.float64)
    return values, np.searchsorted(edges, values)


def _counted(name: str, edges: Floats, follow: FollowUp) -> Floats:
    return np.bincount(_binned(name, edges, follow)[1], _weights(follow), minlength=len(edges))


def _fetched(name: str, edges: Floats, wanted: Mask, follow: FollowUp) -> pd.Series:
    values, bins = _binned(name, edges, follow)
    return pd.Series(_weights(follow)[wanted[bins]]).groupby(values[wanted[bins]]).sum()
