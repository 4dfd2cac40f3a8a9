"""The covariates of a co-twin, which are the twin's own unless the pairs always differ in them."""

import numpy as np
import pandas as pd

from survglm._messages import plain
from survglm.frailty._pairs import Pairs
from survglm.likelihood._outlook import Outlook

Opposites = dict[str, list[str | float]]
"""The two values of each covariate in which the twins of one kind of pair always differ."""

_FEWEST = 8
"""Fewer pairs may all differ by chance."""


def opposites(pairs: Pairs, people: pd.DataFrame) -> list[Opposites]:
    """Find them for each kind of pair, as sex is found for opposite-sex pairs."""
    found: list[Opposites] = [{} for _ in pairs.kinds]
    for name in people.columns:
        codes, values = pd.factorize(people[name])
        twins = pairs.gather(codes * 1.0, -1.0)
        whole = (twins >= 0).all(axis=0)
        for kind in np.unique(pairs.kind):
            chosen = whole & (pairs.kind == kind)
            size = chosen.sum() if pairs.units.weights is None else pairs.units.weights @ chosen
            if size < _FEWEST or (twins[0] == twins[1])[chosen].any():
                continue
            two = values[np.unique(twins[:, chosen]).astype(np.intp)].tolist()
            if len(two) == 2 and isinstance(two[0], str | int | float):
                found[kind][name] = two
    return found


def cotwins_of(twins: Outlook, differing: Opposites) -> Outlook:
    """Give the co-twins the other value of each covariate in which they differ."""
    people = twins.people.copy()
    for name in people.columns.intersection(list(differing)):
        other = dict(zip(map(plain, differing[name]), differing[name][::-1], strict=True))
        people[name] = [other.get(plain(value), value) for value in people[name]]
    return twins._replace(people=people)
