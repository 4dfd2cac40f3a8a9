"""Iterative proportional fitting: scale the exposures until the model's margins match."""

import numpy as np

from survglm._base import Floats, Ints, few_patterns, patterns
from survglm._followup import tabulate
from survglm._formula import Design, term_name
from survglm._poisson.estimability import Structure
from survglm._poisson.intervals import CellIndex
from survglm._poisson.people import ImpliedTable
from survglm._poisson.sums import Block, CellSums, Tabulated, joined
from survglm.errors import ArgumentError

_MATCHED = 1e-11


def solve_by_ipf(structure: Structure, maxiter: int) -> tuple[Floats, bool, int]:
    """Fit the table by IPF. Returns its coefficients, whether it matched, and the cycles taken."""
    table, design = structure.sums.table, structure.sums.design
    terms = _margins(design)
    cells, free = _cells(structure.sums), structure.free
    count = len(cells.events)
    margins = []
    for term in terms:
        codes = [v.ravel().astype(np.intp) for v in table.values(term, cells.place).values()]
        margins.append(patterns(codes, count).codes)

    # Cells whose rate tends to 0 start there. If no margin is empty, IPF would never arrive.
    live = np.ones(count) * structure.sums.live(cells)
    rates, matched, cycles = _scale(cells.events * live, cells.exposure, live, margins, maxiter)
    used = (rates > 0) & (cells.exposure > 0)
    point = np.zeros(len(design.names))
    point[free] = np.linalg.lstsq(cells.matrix[used][:, free], np.log(rates[used]), rcond=None)[0]
    return point, matched, cycles


def _scale(
    events: Floats, exposure: Floats, start: Floats, margins: list[Ints], maxiter: int
) -> tuple[Floats, bool, int]:
    """Return each cell's cumulated multiplier, whether the margins match, and the cycles taken."""
    observed = [np.bincount(margin, events) for margin in margins]
    rates = start.copy()

    def ratios(margin: Ints, target: Floats) -> Floats:
        fitted = np.bincount(margin, rates * exposure)
        return np.divide(target, fitted, out=(target == 0) * 1.0, where=fitted > 0)

    pairs = list(zip(margins, observed, strict=True))
    for cycle in range(1, maxiter + 1):
        for margin, target in pairs:
            rates *= ratios(margin, target)[margin]
        if all(np.abs(ratios(*pair) - 1).max() < _MATCHED for pair in pairs):
            return rates, True, cycle
    return rates, False, maxiter


def _margins(design: Design) -> list[tuple[str, ...]]:
    """Return the highest terms of a hierarchical model of factors, and refuse any other."""
    present = {frozenset(term) for term in ((), *design.terms)}
    for term in design.terms:
        for label in term:
            factor = design.factors[label]
            if not factor.discrete:
                raise ArgumentError(
                    f'method="ipf" needs factors, but {label!r} is numeric. Write C({label}) if '
                    'its values are categories, or use method="newton".'
                )
            if factor.levels and factor.coding.shape[1] < len(factor.levels) - 1:
                raise ArgumentError(
                    f'method="ipf" frees every level, but the contrasts of {label!r} do not. '
                    'Use method="newton".'
                )
            lower = [other for other in term if other != label]
            if frozenset(lower) not in present:
                raise ArgumentError(
                    f'method="ipf" needs a hierarchical model, but {term_name(term)} stands '
                    f'without {term_name(lower)}. Write * for :, or use method="newton".'
                )
    if not design.constant.any():
        raise ArgumentError('method="ipf" needs an intercept. Keep it, or use method="newton".')
    return [term for term in design.terms if not any(set(term) < other for other in present)]


def _cells(sums: CellSums) -> Block:
    """Return the whole table, which Newton's method avoids building from people."""
    table = sums.table
    if isinstance(sums, Tabulated):
        blocks = list(sums.blocks())
        events = np.concatenate([block.events for block in blocks])
        exposure = np.concatenate([block.exposure for block in blocks])
        return sums.block(joined([block.place for block in blocks]), events, exposure)
    assert isinstance(table, ImpliedTable)
    rows = len(table.sample)
    timed = [label for label in table.offsets if table.scales_of([label])]
    fixed = [label for label in table.offsets if label not in timed]
    keys = table.pattern_keys(label for label in sums.design.factors if label not in fixed)
    groups = few_patterns(keys, rows, rows)
    assert groups is not None
    risk = np.exp(table.offset(CellIndex(np.arange(rows), {}), fixed))
    cells = tabulate(table.follow, groups, risk)
    sums.design.require_room(len(cells))
    index = CellIndex(cells.row, cells.codes)
    return sums.block(index, cells.events, cells.exposure * np.exp(table.offset(index, timed)))
