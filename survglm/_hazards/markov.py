"""The probability of each state, under transition rates that are constant over stretches."""

import numpy as np

from survglm._base import Floats, Ints, Mask

_INSTANT = 2.0**100
"""Stands for an infinite hazard: beside it, any other is lost in rounding."""
_TERMS = 10


def markov_occupancy(
    steps: Floats,
    slopes: Floats,
    transitions: Ints,
    states: int,
    start: int,
    lengths: Floats | None = None,
) -> tuple[Floats, Floats]:
    """Return people by states by the stretches' limits of occupancy, and its gradient.

    ``steps`` holds people by transitions by stretches of integrated hazards, and ``slopes`` their
    gradients. A hazard of NaN makes NaN only of the states whose occupancy it could change.
    With the ``lengths`` of people's stretches, the result is the time spent in each state.
    """
    people, _, stretches = steps.shape
    source = np.eye(states)[transitions[:, 0]]
    hazards = steps.transpose(2, 0, 1)
    instant = hazards >= _INSTANT
    racing = instant @ source @ source.T > 1  # which of two infinite rates wins is unknown
    back = reachable(instant, transitions, states)[..., transitions[:, 1], transitions[:, 0]]
    unknown = np.isnan(hazards) | (instant & (racing | back))
    hazards = np.where(unknown, 1.0, np.minimum(hazards, _INSTANT))
    slopes = np.where((unknown | instant)[..., None], 0.0, slopes.transpose(2, 0, 1, 3))
    reach = reachable(hazards > 0, transitions, states) if unknown.any() else None
    vacated = (instant & ~unknown) @ source > 0

    value = np.zeros((stretches + 1, people, states))
    gradient = np.zeros((*value.shape, slopes.shape[-1]))
    spoiled = np.zeros(value.shape, dtype=bool)
    value[0, :, start] = 1.0
    total, total_gradient = (value, gradient) if lengths is None else (0 * value, 0 * gradient)
    matrices, changes = transition_matrices(hazards, transitions, states, lengths is not None)
    matrices *= ~vacated[:, :, None, None]
    changes *= ~vacated[:, :, None, None, None]
    for m in range(stretches):
        moved = np.einsum("pi,pbij->bpj", value[m], matrices[m])
        slope = np.einsum("pi,pkbij->bpjk", value[m], changes[m]) @ slopes[m]
        slope += matrices[m].transpose(1, 0, 3, 2) @ gradient[m]
        value[m + 1], gradient[m + 1] = moved[0], slope[0]
        if lengths is not None:
            total[m + 1] = total[m] + lengths[:, m, None] * moved[1]
            total_gradient[m + 1] = total_gradient[m] + lengths[:, m, None, None] * slope[1]
        if reach is not None:
            visited = (value[m, :, None] > 0) @ reach[m]
            doubtful = spoiled[m, :, None] | (visited & (unknown[m, :, None] @ source > 0))
            spoiled[m + 1] = (doubtful @ reach[m])[:, 0]
    total[spoiled] = total_gradient[spoiled] = np.nan
    return total.transpose(1, 2, 0), total_gradient.transpose(1, 2, 0, 3)


def reachable(possible: Mask, transitions: Ints, states: int) -> Mask:
    """Mark the states (last axis) that each state leads to, itself included."""
    reach = np.zeros((*possible.shape[:-1], states, states), dtype=bool)
    reach[..., transitions[:, 0], transitions[:, 1]] = possible
    reach |= np.eye(states, dtype=bool)
    for _ in range(int(states - 1).bit_length() if possible.any() else 0):
        reach = reach @ reach
    return reach


def transition_matrices(
    hazards: Floats, transitions: Ints, states: int, means: bool = False
) -> tuple[Floats, Floats]:
    """Return exp(Q) for each row of integrated hazards, and its Frechet derivative by each.

    The matrices are stacked on the third axis from the end: with ``means`` the second is the mean
    of exp(Qu) for u from 0 to 1, the upper right block of the exponential of [[Q, I], [0, 0]].

    SciPy's takes one matrix at a time, and is accurate only relative to the largest entry. This
    is scaling and squaring of exp(Q + cI) exp(-c), where no term is negative, so that a tiny
    probability keeps its digits and an impossible one is exactly 0. Dividing by the rows' sums
    supplies the exp(-c), and keeps rounding from growing with the squarings.
    """
    shape, count = hazards.shape[:-1], len(transitions)
    hazards, eye = hazards.reshape(-1, count), np.eye(states)
    source = eye[transitions[:, 0]]
    units = source[:, :, None] * (eye[transitions[:, 1]] - source)[:, None]
    fastest = (hazards @ source).max(axis=1, initial=0.0)
    halvings = np.maximum(np.frexp(fastest)[1] + 2, 0) * (fastest > 0)
    scale = np.ldexp(1.0, -halvings)[:, None, None]
    shifted = np.maximum(np.tensordot(hazards, units, 1) + fastest[:, None, None] * eye, 0) * scale

    shifted, units, blocks = shifted[:, None], units[:, None], 1 + means
    matrix = np.zeros((len(hazards), blocks, states, states))
    change = np.zeros((len(hazards), count, blocks, states, states))
    matrix[:, 0], corner = eye, np.ones(scale.shape)
    for term in range(_TERMS + states, 0, -1):  # Horner's rule, with the product rule beside it
        change = (units @ (scale[:, None] * matrix)[:, None] + shifted[:, None] @ change) / term
        matrix = shifted @ matrix / term
        matrix[:, 0] += eye
        matrix[:, 1:] += (corner * eye / term)[:, None]
        corner = 1 + corner * fastest[:, None, None] * scale / term
    matrix, change = _normalised(matrix, change)
    for done in range(halvings.max(initial=0)):
        some = np.flatnonzero(halvings > done)
        half, slope = matrix[some], change[some]
        whole = half[:, :1] @ half
        doubled = slope[:, :, :1] @ half[:, None] + half[:, None, :1] @ slope
        whole[:, 1:] += half[:, 1:]
        doubled[:, :, 1:] += slope[:, :, 1:]
        matrix[some], change[some] = _normalised(whole, doubled)
    return matrix.reshape(*shape, *matrix.shape[1:]), change.reshape(*shape, *change.shape[1:])


def _normalised(matrix: Floats, change: Floats) -> tuple[Floats, Floats]:
    total = matrix.sum(axis=-1, keepdims=True)
    matrix = matrix / total
    return matrix, (change - matrix[:, None] * change.sum(axis=-1, keepdims=True)) / total[:, None]
