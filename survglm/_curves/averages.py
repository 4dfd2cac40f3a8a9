"""Weighted averages of people's curves and of the areas under them, with their Jacobians."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from survglm._base import Floats, Ints
from survglm._curves.curve_model import Averages, Mixtures, NewPeople
from survglm._curves.groups import apart_noise, effects_held
from survglm._curves.quadrature import Rule, rule_for
from survglm._curves.question import PROBABILITIES, Question
from survglm.errors import SurvglmError

Sloped = tuple[Floats, Floats]
"""People by curves by times, and the Jacobian; that has no columns if slopes are not wanted."""
Term = Callable[[NewPeople, Ints], Sloped]
"""What some people, of the given groups, bring to their averages."""
_PROBES = 24
_STEP = 1e-5


def averages(question: Question, people: NewPeople, mix: Mixtures) -> Averages:
    """Return groups by curves by times. The curves are the causes or states, or else just one."""
    curves, which = question.curves, question.which
    if which == "occupancy" and question.timeline.states is None:
        parts = (averages(replace(question, which=w), people, mix) for w in ("survival", "risk"))
        return Averages._make(np.concatenate(pair, axis=1) for pair in zip(*parts, strict=True))
    with np.errstate(all="ignore"):
        found = curves.averages(people, mix, question.times, question.start, which)
        if found is None:
            found = _of_smooth_curves(question, people, mix)
    value, jacobian, *noise = found
    shape = (len(value), value.shape[1] if value.ndim == 3 else 1, value.shape[-1])
    variance, covariance = (np.broadcast_to(part, value.shape).reshape(shape) for part in noise)
    jacobian = jacobian.reshape(*shape, jacobian.shape[-1])
    return Averages(value.reshape(shape), jacobian, variance, covariance)


def _of_smooth_curves(question: Question, people: NewPeople, mix: Mixtures) -> Averages:
    if question.curves.steps:
        raise SurvglmError(f"These step curves cannot average their {question.which}.")
    if question.which == "hazard" and len(people) > len(mix.against):
        return _hazards_of_survivors(question, people, mix)
    if question.which != "restricted_mean" or question.curves.integrates:
        return _summed(lambda some, _: natural(question, some), people, mix, question.entries)
    rule = _rule(question, people)
    heights = replace(question, which=question.integrand, times=rule.nodes.ravel())

    def areas(some: NewPeople, _: Ints) -> Sloped:
        value, jacobian = natural(heights, some)
        return rule.areas(value), rule.areas(jacobian)

    return _summed(areas, people, mix, heights.entries)


def natural(question: Question, people: NewPeople) -> Sloped:
    """Evaluate a curve on the scale on which it is reported."""
    which = question.which
    value, jacobian, _ = question.curves.curve(people, question.times, question.start, which)
    shape = (len(people), value.shape[1] if value.ndim == 3 else 1, len(question.times))
    value = value.reshape(shape)
    jacobian = jacobian.reshape(*shape, -1) if people.slopes else np.zeros((*shape, 0))
    if which not in PROBABILITIES:
        return value, jacobian
    rest = np.exp(-value)
    jacobian = jacobian * (-rest if which == "survival" else rest)[..., None]
    jacobian[rest == 0] = 0.0
    return rest if which == "survival" else -np.expm1(-value), jacobian


def _rule(question: Question, people: NewPeople) -> Rule:
    """Fit a rule to a few of the people, from the lowest curve to the highest."""
    heights, probes = replace(question, which=question.integrand), replace(people, slopes=False)

    def at(times: Floats, whom: NewPeople) -> Floats:
        asked = replace(heights, times=times)
        return np.concatenate([natural(asked, some)[0] for some in whom.blocks(asked.entries)])

    timeline, origin = question.timeline, question.origin
    seen = np.array(timeline.span or [])[1:]
    if len(people) > _PROBES:
        midway = (origin + min([question.times.max(), *seen[seen > origin]])) / 2
        order = np.argsort(at(np.array([midway]), probes)[:, 0, 0])
        chosen = order[np.linspace(0, len(order) - 1, _PROBES).astype(int)]
        probes = replace(probes, rows=people.rows.iloc[chosen])
    kinks = np.append(question.curves.kinks(timeline), seen)
    return rule_for(partial(at, whom=probes), origin, question.times, kinks)


def _hazards_of_survivors(question: Question, people: NewPeople, mix: Mixtures) -> Averages:
    """Weight each hazard h by the chance R of being at risk.

    With m = sum(R h) / sum(R), the slope of m is that of sum(R (h - m)) / sum(R) with the m and
    the divisor held. So one pass finds those, and another the slopes.
    """
    states = question.timeline.states
    at_risk = replace(question, which="survival" if states is None else "occupancy")

    def both(some: NewPeople) -> tuple[Floats, Floats, Floats, Floats]:
        hazard, slope = natural(question, some)
        rows = [0] * hazard.shape[1] if states is None else [a for a, _ in states.transitions]
        chance, change = (part[:, rows] for part in natural(at_risk, some))
        return hazard, slope, chance, change

    def totals(some: NewPeople, _: Ints) -> Sloped:
        hazard, _, chance, _ = both(some)
        stacked = np.concatenate([chance * hazard, chance], axis=1)
        return stacked, np.zeros((*stacked.shape, 0))

    sums = _summed(totals, replace(people, slopes=False), mix, question.entries).value
    events, exposed = np.split(sums, 2, axis=1)
    mean = events / exposed

    def departures(some: NewPeople, group: Ints) -> Sloped:
        hazard, slope, chance, change = both(some)
        gap, share = (hazard - mean[group]) / exposed[group], chance / exposed[group]
        return chance * gap, share[..., None] * slope + gap[..., None] * change

    return _summed(departures, people, mix, 2 * question.entries)._replace(value=mean)


def _summed(term: Term, people: NewPeople, mix: Mixtures, entries: int) -> Averages:
    """Add up a term over people, block by block so that memory stays bounded."""
    fit, groups, done = people.fit, len(mix.against), 0
    apart = None if fit.smoothing is None or not people.slopes else fit.smoothing.apart
    sums: list[Floats] = []
    loads = None
    for some in people.blocks(entries):
        run = slice(done, done := done + len(some))
        group, weight = mix.group[run], mix.weight[run]
        parts = term(some, group)
        sums = sums or [np.zeros((groups, *part.shape[1:])) for part in parts]
        adding = sparse.csc_array((weight, group, np.arange(len(some) + 1)), (groups, len(some)))
        for total, part in zip(sums, parts, strict=True):
            total += (adding @ part.reshape(len(some), part[0].size)).reshape(total.shape)
        if apart is not None:
            up, down = (
                term(replace(some, shift=step, slopes=False), group)[0] for step in (_STEP, -_STEP)
            )
            change = (up - down).reshape(len(some), -1) * weight[:, None] / (2 * _STEP)
            more = _by_cell(change, group, groups) @ effects_held(fit, apart, some.rows)
            loads = more if loads is None else loads + more
    value, jacobian = sums
    if apart is None or loads is None:
        return Averages(value, jacobian)
    partners = np.arange(value.size).reshape(groups, -1)[mix.against].ravel()
    noise = (part.reshape(value.shape) for part in apart_noise(apart, loads, partners))
    return Averages(value, jacobian, *noise)


def _by_cell(values: Floats, group: Ints, groups: int) -> sparse.csr_array:
    """Spread people by cells into a matrix of (group, cell) by people."""
    person, cell = np.indices(values.shape).reshape(2, -1)
    places = group[person] * values.shape[1] + cell, person
    return sparse.csr_array((values.ravel(), places), (groups * values.shape[1], len(values)))
