"""Arrange people in pairs, and refuse what is not a pair."""

import copy

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, Mask, amount, listed, plain
from survglm._fitting import Run, Units
from survglm._formula import get_column, sorted_codes
from survglm._hazards import Cohort
from survglm._models.twins.relatedness import TWINS, Coefficients, kinds_of
from survglm.errors import DataError

Opposites = dict[str, list[str | float]]
"""The two values of each covariate in which the twins of one kind of pair always differ."""

_FEWEST = 8
"""Fewer pairs may all differ by chance."""


class Pairs:
    """Each person's place among twins by pairs. A lone twin's partner is an empty place.

    Attributes
    ----------
    name, zygosity : the columns of the pairs, and of their kinds.
    kinds, kind : the names of the kinds of pair, and each pair's position among them.
    kind_of_label : the kind that each label in the data stands for.
    relatedness : what each kind shares, if that was given.
    probands : twins by pairs, if pairs are conditioned on those who led to them.
    place : each person's place in twins by pairs, when that is flattened.
    """

    def __init__(
        self,
        cohort: Cohort,
        pairs: str,
        zygosity: str | None,
        genetic: bool,
        relatedness: Coefficients | None = None,
    ) -> None:
        self.name, self.zygosity = pairs, zygosity
        codes, names = cohort.sample.groups(pairs, "pairs column")
        _check_structure(cohort, pairs, zygosity)
        pair = cohort.by_person(codes, f"The pairs column {pairs!r}")
        size, people = len(names), np.arange(len(pair))
        first = np.empty(size, dtype=np.intp)
        first[pair[::-1]] = people[::-1]
        self._seat(pair + size * (first[pair] != people), size)
        weights = cohort.weights
        if weights is not None and (differs := weights != weights[first][pair]).any():
            raise DataError(
                "Here a frequency weight counts pairs, so both twins must have the same one. They "
                f"differ in the pairs {listed(names[np.unique(pair[differs])])}."
            )
        self.units = Units("pairs", size, pair, None if weights is None else weights[first])
        self._labels, marked = names, cohort.probands
        self.probands = None if marked is None else self.gather(1.0 * marked) > 0
        self.kinds, self.kind = [""], np.zeros(size, dtype=np.intp)
        if zygosity is not None:
            codes, levels = sorted_codes(cohort.sample.column(zygosity))
            self.kinds, self.kind = (
                [plain(level) for level in levels],
                codes[cohort.people.first][first],
            )
        self.kind_of_label = {label: label for label in self.kinds}
        if genetic:
            self.kind_of_label = kinds_of(self.kinds, zygosity, relatedness)
            found = list(self.kind_of_label.values())
            self.kinds = [kind for kind in relatedness or TWINS if kind in found]
            self.kind = np.array([self.kinds.index(kind) for kind in found])[self.kind]
        self.relatedness = relatedness and {kind: relatedness[kind] for kind in self.kinds}

    def _seat(self, place: Ints, size: int) -> None:
        self.place, self._person = place, np.full(2 * size, len(place))
        self._person[place] = np.arange(len(place))

    def on(self, run: Run) -> "Pairs":
        """Return a view of a run of pairs."""
        part, size = copy.copy(self), run.units.size
        second = self.place[run.people] >= self.units.size
        part._seat(run.units.spread(np.arange(size)) + size * second, size)
        part.units, part.kind = run.units, self.kind[run.span]
        part.probands = None if self.probands is None else self.probands[:, run.span]
        return part

    @property
    def whole(self) -> Mask:
        """The pairs that have both their twins."""
        return self._person[self.units.size :] < len(self.place)

    @property
    def doubly_found(self) -> Mask:
        """The pairs in which both are probands, and which therefore add nothing."""
        if self.probands is None:
            return np.zeros(self.units.size, dtype=bool)
        return self.probands[0] & self.probands[1]

    def double_note(self) -> str:
        """Say what is lost with the pairs of two probands, if there are any."""
        if not (both := self.doubly_found).any():
            return ""
        return (
            "Both twins are probands in these pairs, which add nothing to the fit: "
            f"{amount(both.sum())} ({listed(self._labels[both], 5)}). If each twin was found "
            "independently, losing these concordant pairs biases the fit. Enter such a pair "
            "twice, under two labels and with one twin as the proband in each, and fit with "
            'cov_type="cluster" and groups= the original pair.'
        )

    def informative_kinds(self) -> list[str]:
        """Name the kinds with a pair that says something of their correlation."""
        return [self.kinds[j] for j in np.unique(self.kind[self.whole & ~self.doubly_found])]

    def gather(self, by_person: Floats, empty: float = 0.0) -> Floats:
        """Return twins by pairs."""
        if len(self.place) < len(self._person):
            by_person = np.append(by_person, empty)
        return by_person.take(self._person).reshape(2, -1)

    def scatter(self, by_place: Floats) -> Floats:
        """Return people, from twins by pairs."""
        return by_place.reshape(-1).take(self.place)

    def crossed(self, other: "Pairs") -> Ints:
        """Return, as two rows, each kind here and kind in ``other`` that some person has."""
        return np.unique([pairs.units.spread(pairs.kind) for pairs in (self, other)], axis=1)

    def census(self, events: Floats) -> pd.DataFrame:
        """Count each kind's pairs by their events, which are causes by twins by pairs."""
        lone = ~self.whole
        columns: dict[str, Mask] = {"pairs": ~lone, "lone twins": lone}
        for number, counts in enumerate(events.sum(axis=1), start=1):
            suffix = f", cause{number}" if len(events) > 1 else ""
            columns |= {
                f"one event{suffix}": ~lone & (counts == 1),
                f"two{suffix or ' events'}": counts == 2,
            }
        if self.probands is not None:
            columns["one proband"] = ~lone & (self.probands.sum(axis=0) == 1)
            columns["two probands"] = self.doubly_found
        weights = 1.0 if self.units.weights is None else self.units.weights
        table = {
            k: np.bincount(self.kind, v * weights, len(self.kinds)) for k, v in columns.items()
        }
        return pd.DataFrame(table, index=[kind or "all" for kind in self.kinds]).map(amount)

    def opposites(self, people: pd.DataFrame) -> list[Opposites]:
        """Find for each kind what its twins always differ in, as sex in opposite-sex pairs."""
        found: list[Opposites] = [{} for _ in self.kinds]
        for name in people.columns:
            codes, values = pd.factorize(people[name])
            twins = self.gather(codes * 1.0, -1.0)
            whole = (twins >= 0).all(axis=0)
            for kind in np.unique(self.kind):
                chosen = whole & (self.kind == kind)
                size = chosen.sum() if self.units.weights is None else self.units.weights @ chosen
                if size < _FEWEST or (twins[0] == twins[1])[chosen].any():
                    continue
                two = values[np.unique(twins[:, chosen]).astype(np.intp)].tolist()
                if len(two) == 2 and isinstance(two[0], str | int | float):
                    found[kind][name] = two
        return found


def _check_structure(cohort: Cohort, pairs: str, zygosity: str | None) -> None:
    """Look at every row, since dropping an incomplete one could hide a fault."""
    data, person = cohort.sample.data, cohort.follow.options.id
    pair, names = pd.factorize(get_column(data, pairs))
    members = pair[pair >= 0]
    if person is not None:
        codes = pd.factorize(get_column(data, person))[0]
        known = (pair >= 0) & (codes >= 0)
        members = pd.unique(pair[known] * len(pair) + codes[known]) // len(pair)
    sizes = np.bincount(members, minlength=len(names))
    if (sizes > 2).any():
        hint = " If rows are episodes of one person, pass id=." if person is None else ""
        raise DataError(
            f"These pairs of {pairs!r} have more than two members: {listed(names[sizes > 2])}."
            f"{hint} For larger families use sg.shared_frailty."
        )
    if zygosity is None:
        return
    kind = pd.factorize(get_column(data, zygosity))[0]
    known = (pair >= 0) & (kind >= 0)
    pair, kind, of_pair = pair[known], kind[known], np.zeros(len(names), dtype=np.intp)
    of_pair[pair] = kind
    if (differs := of_pair[pair] != kind).any():
        raise DataError(
            f"The partners differ in {zygosity!r} in these pairs of {pairs!r}: "
            f"{listed(names[np.unique(pair[differs])])}."
        )
