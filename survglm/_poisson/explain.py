"""Put aliased and infinite coefficients into words, naming the cells at fault."""

import itertools
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from survglm._base import Floats, joined, plain
from survglm._fitting import Coefficients, aliased_note, infinite_note
from survglm._formula import Design
from survglm._poisson.estimability import Structure, covering, terms_along
from survglm._poisson.sums import CellSums

_SHOWN, _MOST_VALUES = 12, 25


def explain(structure: Structure, coefficients: Coefficients, deaths: str = "") -> list[str]:
    """Return a note for each kind of coefficient that has no ordinary estimate.

    For an excess hazard, ``deaths`` words those observed and expected where it is 0.
    """
    sums, notes = structure.sums, []
    if len(coefficients.aliased):
        notes.append(
            aliased_note(coefficients) + _absent_cells(structure) + _shared_lines(structure)
        )
    if not structure.recession.shape[1]:
        return notes
    terms = terms_along(sums.design, structure.recession)
    cells = _survey(sums, terms, instants=True)
    causes = []
    if deaths and cells["out"].all() and not structure.unbounded:
        return [
            *notes,
            f"There is no excess hazard at all: the population's rates explain every death "
            f"({deaths}). Net survival is 1, and no excess hazard ratio can be estimated. Check "
            "the unit of the background, or compare with the population by an SMR.",
        ]
    if (cells["out"] & cells["exposed"]).any():
        empty = _name_cells(sums.design, terms, cells[cells["exposed"]])
        causes.append(
            f"The population's rates explain all deaths {empty} ({deaths}), so the fitted excess "
            "hazard there is 0. It cannot be negative."
            if deaths
            else f"There is exposure but no event {empty}, so the fitted rate there is 0."
        )
    if structure.unbounded:
        bare = cells.assign(out=cells["out"] & ~cells["exposed"])
        causes.append(
            f"There are events but no exposure {_name_cells(sums.design, terms, bare)}, so the "
            "rate there and the log-likelihood are infinite."
        )
    advice = "To avoid this, merge intervals or levels."
    if smooths := _smooths_along(sums.design, structure.recession):
        advice = (
            f"Nothing limits the unpenalised part of {joined(smooths, 4)}, such as a straight "
            "line. To avoid this, merge levels or simplify the term."
        )
    elif () in terms:
        reason = "has no excess" if deaths else "is empty"
        advice += f" As the reference cell {reason}, '0 +' in the formula gives a clearer table."
    notes.append(
        f"{infinite_note(coefficients)} {' '.join(causes)} The other "
        f"coefficients, and hazard ratios and predictions that are finite, stand. {advice}"
    )
    return notes


def _smooths_along(design: Design, basis: Floats) -> list[str]:
    return [smooth.label for smooth in design.smooths if basis[smooth.columns].any()]


def _shared_lines(structure: Structure) -> str:
    """Say what it means that smooths are aliased, as those of age, period and cohort are."""
    if not (smooths := _smooths_along(structure.sums.design, structure.aliasing.basis)):
        return ""
    return (
        f" The data do not determine the linear trend of {joined(smooths, 4)} apart from the "
        "other terms, so its slope is arbitrary. Curvature and fitted rates are not affected."
    )


def _discrete(design: Design, labels: Iterable[str]) -> list[str]:
    return [label for label in dict.fromkeys(labels) if design.factors[label].discrete]


def _survey(sums: CellSums, terms: Sequence[tuple[str, ...]], instants: bool) -> pd.DataFrame:
    """List the distinct cells by level: whether they are exposed, and out of the fit."""
    found = sums.gather(partial(_cells_of, terms, instants))
    return pd.concat(found, ignore_index=True).drop_duplicates()


def _cells_of(terms: Sequence[tuple[str, ...]], instants: bool, sums: CellSums) -> pd.DataFrame:
    design = sums.design
    blocks = itertools.chain(sums.blocks(), [sums.instant_events()] if instants else [])
    labels = list(dict.fromkeys(itertools.chain(*terms)))
    labels = [f for f in labels if len(design.factors[f].suffixes) == 1 or design.factors[f].levels]
    frames = []
    for block in blocks:
        rows = len(block.events)
        if not rows:
            continue
        values = sums.table.values(labels, block.place)
        columns = {
            f"f:{label}": np.broadcast_to(v.ravel() if _names(design, label, v) else np.nan, rows)
            for label, v in values.items()
        }
        out = np.broadcast_to(sums.live(block) == 0, rows)
        frame = pd.DataFrame({**columns, "out": out, "exposed": block.exposure > 0})
        frames.append(frame.drop_duplicates())
    return pd.concat(frames, ignore_index=True).drop_duplicates()


def _names(design: Design, label: str, values: Floats) -> bool:
    """Say whether a factor has few enough values to name cells. NaN stands for too many."""
    if design.factors[label].discrete:
        return True
    return not np.isnan(values).any() and len(pd.unique(values.ravel())) <= _MOST_VALUES


def cell_name(design: Design, labels: Sequence[str], codes: Floats) -> str:
    """Name a combination of levels."""
    parts = []
    for label, code in zip(labels, codes, strict=True):
        factor = design.factors[label]
        name = factor.variables[0] if factor.expression.wraps_column else label
        parts.append(
            f"{name} = {plain(code if factor.levels is None else factor.levels[int(code)])}"
        )
    return " and ".join(parts)


def _name_cells(design: Design, terms: Sequence[tuple[str, ...]], cells: pd.DataFrame) -> str:
    """Name the cells marked ``out`` by the widest margins that hold nothing else."""
    usable = [c[2:] for c in cells if c.startswith("f:")]
    usable = [f for f in usable if _names(design, f, cells[f"f:{f}"].to_numpy())]
    margins = [[f for f in term if f in usable] for term in terms]
    margins = sorted([*([f] for f in usable), *margins, usable], key=len)
    left, names = cells["out"].to_numpy().copy(), []
    for labels in filter(None, margins):
        columns = [f"f:{label}" for label in labels]
        whole = cells.groupby(columns)["out"].transform("all").to_numpy()
        found = cells.loc[whole & left, columns].drop_duplicates().sort_values(columns)
        names += [cell_name(design, labels, codes) for codes in found.to_numpy()]
        left &= ~whole
    if left.any():
        others = design.variables(f for f in itertools.chain(*terms) if f not in usable)
        names.append(f"the values of {joined(others)} lie to one side of those of the events")
    return "where " + joined(names, _SHOWN, "; ")


def _absent_cells(structure: Structure) -> str:
    """Name the combinations of levels that no one has, in the aliased interactions."""
    sums = structure.sums
    design = sums.design
    terms = [
        term
        for term, span in design.spans.items()
        if len(term) > 1 and _discrete(design, term) == list(term)
        if np.isin(span, structure.aliasing.dropped).any()
    ]
    if not terms:
        return ""
    wanted = np.zeros((sums.size, 1))
    wanted[design.columns(terms)] = 1.0
    sums = covering(sums, wanted)
    cells, names = _survey(sums, terms, instants=False), []
    for term in terms:
        seen = set(map(tuple, cells[[f"f:{label}" for label in term]].to_numpy().tolist()))
        every = itertools.product(*(range(len(design.factors[f].discrete)) for f in term))
        names += [cell_name(design, term, np.array(c)) for c in every if c not in seen]
    return f" There is no follow-up where {joined(names, _SHOWN, '; ')}." if names else ""
