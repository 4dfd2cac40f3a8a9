"""Frank's and the positive stable copula, which join the twins' marginal survival functions."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from survglm._base import Floats, Ints, expm1_ratio, log1p_ratio
from survglm._fitting import Feature, Parameter, share
from survglm._models.twins.dependence import Dependence, Terms, by_kind
from survglm._storage import stored


@dataclass(frozen=True)
class _Copula(Dependence):
    """One parameter for each kind of pair."""

    kinds: list[str]

    @abstractmethod
    def _terms(
        self, value: Floats, hazards: Floats, events: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return logs, and derivatives by twins by pairs of hazards and by each pair's value."""

    def joint(self, theta: Floats, hazards: Floats, events: Floats | None, kind: Ints) -> Terms:
        counts = np.zeros_like(hazards[0]) if events is None else events[0]
        logs, by_hazard, by_value = self._terms(theta[kind], hazards[0], counts)
        return Terms(logs, by_hazard[None], np.eye(len(theta))[:, kind] * by_value)


@stored("frank copula")
class Frank(_Copula):
    """C(u, v) = -log(1 + (exp(-theta u) - 1)(exp(-theta v) - 1) / (exp(-theta) - 1)) / theta."""

    label = "Frank copula"

    @property
    def parameters(self) -> list[Parameter]:
        return [Parameter(name) for name in by_kind("theta", self.kinds)]

    def _terms(
        self, value: Floats, hazards: Floats, events: Floats
    ) -> tuple[Floats, Floats, Floats]:
        strong = value * np.exp(-hazards.max(axis=0)) > 3
        if not strong.any():
            return self._moderate(value, hazards, events)
        found = np.empty(len(value)), np.empty(hazards.shape), np.empty(len(value))
        for rows, form in ((strong, self._strong), (~strong, self._moderate)):
            parts = form(value[rows], hazards[:, rows], events[:, rows])
            for whole, part in zip(found, parts, strict=True):
                whole[..., rows] = part
        return found

    @staticmethod
    def _strong(value: Floats, hazards: Floats, events: Floats) -> tuple[Floats, Floats, Floats]:
        """Write C = log(W / N) / theta with N a sum of positive terms, so that nothing cancels."""
        survival, count = np.exp(-hazards), events.sum(axis=0)
        power = value * survival
        log_rest, least = np.log(-np.expm1(-power)), power.min(axis=0)
        parts = log_rest[::-1] - power
        beyond = np.exp(least - power[1]) * -np.expm1(power[1] - value)
        log_n = np.log(np.exp(parts[0] + least) + beyond) - least
        shares = np.exp(parts - log_n)
        n_by_value = np.exp(-value - log_n) - (survival * shares).sum(axis=0)
        log_w, w_by_value = np.log(-np.expm1(-value)), np.exp(-value) / -np.expm1(-value)
        gap, odds = log_w - log_n, np.exp(-power - log_rest)
        cases, only_other = [count == 0, count == 2], (events * (count == 1))[::-1]
        logs = (only_other * log_rest - events * (power + hazards)).sum(axis=0) - count * log_n
        logs += np.select(cases, [np.log(gap / value), np.log(value) + log_w])
        by_power, weight = only_other * odds - events, np.where(count == 0, 1 / gap, count)
        by_value = (by_power * survival).sum(axis=0) - weight * n_by_value
        by_value += np.select(cases, [w_by_value / gap - 1 / value, w_by_value + 1 / value])
        return logs, -power * (by_power + weight * shares) - events, by_value

    @staticmethod
    def _moderate(value: Floats, hazards: Floats, events: Floats) -> tuple[Floats, Floats, Floats]:
        """Work with expm1(x) / x and log1p(x) / x, so that theta may pass through 0."""
        survival, count = np.exp(-hazards), events.sum(axis=0)
        (each, each_slope), (whole, whole_slope) = (
            expm1_ratio(-value * survival),
            expm1_ratio(-value),
        )
        log_part, part_by_value = np.log(each) - hazards, -survival * each_slope / each
        part_by_hazard = -1 - value * part_by_value
        product = np.exp(log_part.sum(axis=0)) / whole
        x = -value * product
        ratio, slope = log1p_ratio(x)
        by_x = np.where(count == 0, slope / ratio, -count / (1 + x))
        logs = np.where(events > 0, -value * survival - hazards, log_part).sum(axis=0) - np.log(
            whole
        )
        logs += np.where(count == 0, np.log(ratio), -count * np.log1p(x))
        by_hazard = (
            np.where(events > 0, value * survival - 1, part_by_hazard) + by_x * x * part_by_hazard
        )
        by_value = np.where(events > 0, -survival, part_by_value).sum(axis=0) + whole_slope / whole
        by_value += by_x * (x * (part_by_value.sum(axis=0) + whole_slope / whole) - product)
        return logs, by_hazard, by_value

    def starts(self) -> list[Floats]:
        return [np.full(len(self.parameters), value) for value in (2.0, 0.3, 6.0)]

    def derived(self, theta: Floats) -> dict[Parameter, float]:
        """Kendall's tau is 1 - 4 (1 - D(theta)) / theta, with Debye's D; near 0, its series."""
        nodes, weights = np.polynomial.legendre.leggauss(40)
        size = np.maximum(np.abs(theta), 1e-2)
        debye = 1 / expm1_ratio(np.outer(size, (1 + nodes) / 2))[0] @ weights / 2
        taus = np.where(
            size > 1e-2, np.sign(theta) * (1 - 4 * (1 - debye) / size), theta / 9 - theta**3 / 900
        )
        named = zip(by_kind("tau", self.kinds), taus, strict=True)
        return {Parameter(name, -1.0, 1.0, profiled=True): tau for name, tau in named}

    def features(self) -> dict[str, Feature]:
        return {"copula": Feature([])}


@stored("positive stable copula")
class PositiveStable(_Copula):
    """-log S = (H1^a + H2^a)^(1/a), with a = 1 / (1 - tau)."""

    label = "positive stable copula"

    @property
    def parameters(self) -> list[Parameter]:
        return [share(name) for name in by_kind("tau", self.kinds)]

    def _terms(
        self, value: Floats, hazards: Floats, events: Floats
    ) -> tuple[Floats, Floats, Floats]:
        power, hazards = 1 / (1 - value), np.maximum(hazards, 1e-200)
        each, both = np.log(hazards), events[0] * events[1]
        log_norm = np.logaddexp(*(power * each)) / power
        norm, gaps = np.exp(log_norm), each - log_norm
        shares, excess = np.exp(power * gaps), power - 1
        logs = excess * (events * gaps).sum(axis=0) + both * np.log1p(excess / norm) - norm
        by_log_norm = -norm - excess * (events.sum(axis=0) + both / (norm + excess))
        by_power = ((by_log_norm * shares / power + events) * gaps).sum(axis=0) + both / (
            norm + excess
        )
        return logs, (by_log_norm * shares + excess * events) / hazards, by_power * power**2

    def starts(self) -> list[Floats]:
        return [np.full(len(self.parameters), value) for value in (0.15, 0.03, 0.4)]

    def derived(self, theta: Floats) -> dict[Parameter, float]:
        return {}

    def features(self) -> dict[str, Feature]:
        return {"frailty": Feature([parameter.name for parameter in self.parameters])}
