"""Cox's proportional-hazards model."""

import re
from typing import Any

import pandas as pd

from survglm._arguments import made_by, one_of, positive_integer, strict
from survglm._messages import warn
from survglm._threads import one_thread
from survglm.errors import EstimabilityWarning
from survglm.inference._cautions import fit_cautions, single_levels
from survglm.inference._clusters import read_clusters, requested
from survglm.inference._meaning import meaning_cautions
from survglm.poisson._cox._data import CoxData
from survglm.poisson._cox._explain import explain
from survglm.poisson._cox._results import CoxResults
from survglm.poisson._cox._solver import Problem, clustered, solve
from survglm.timeline._followup import Options


class Cox:
    """Proportional hazards over a baseline of any shape, fitted by partial likelihood.

    Make one with `from_formula`, or its alias ``survglm.cox``.

    Attributes
    ----------
    formula, endog_names, ties : str
    exog_names : list of str
    """

    @made_by("cox")
    def __init__(self, data: CoxData, ties: str) -> None:
        self.formula, self.ties = data.formula, ties
        self.exog_names = list(data.design.names)
        self.endog_names = data.follow.response.label
        self._data = data
        self._notes = single_levels(data.design)
        if data.parsed is not None:
            follow = data.follow
            self._notes += meaning_cautions(
                data.parsed, data.design, follow.sample, episodes=follow.episodes
            )

    @classmethod
    @strict
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        ties: str = "efron",
        *,
        window: tuple[Any, Any] | None = None,
        freq_weights: str | None = None,
        id: str | None = None,
        year_length: float | str = 365.25,
        engine: str = "formulaic",
        missing: str = "drop",
    ) -> "Cox":
        """Set up a Cox model.

        Parameters
        ----------
        formula : str
            Such as ``"Surv(entry, exit, event) ~ age + strata(sex)"``. Each stratum has its own
            baseline, and ``strata(sex):age`` gives each its own coefficient.
            ``cluster(family)`` asks for cluster-robust errors.
        data : DataFrame
            A row per person or per episode. It is not changed.
        ties : {"efron", "breslow"}
            The rule for events at the same time.
        window, freq_weights, id, year_length, engine, missing
            As in `survglm.pwe`.

        Returns
        -------
        Cox
            Call its `fit`.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"time": [1, 2, 3], "died": [1, 1, 1], "x": [1, 0, 1]}
        >>> sg.cox("Surv(time, died) ~ x", people).fit().params.round(4)
        x   -0.3466
        dtype: float64
        """
        options = Options(
            window=window,
            freq_weights=freq_weights,
            id=id,
            missing=missing,
            year_length=year_length,
            keep_instants=True,
        )
        ties = one_of("ties", ties, ("efron", "breslow"))
        return cls(CoxData(formula, data, options, engine), ties)

    @strict
    @one_thread()
    def fit(
        self, *, cov_type: str = "nonrobust", groups: str | None = None, maxiter: int = 100
    ) -> CoxResults:
        """Fit by maximum partial likelihood.

        Parameters
        ----------
        cov_type, groups, maxiter
            As in `PiecewiseExponential.fit`.

        Returns
        -------
        CoxResults

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"time": [1, 2, 3], "died": [1, 1, 1], "x": [1, 0, 1]}
        >>> round(sg.cox("Surv(time, died) ~ x", people).fit().llf, 4)
        -1.7627
        """
        data = self._data
        if data.parsed is not None:
            cov_type, groups = requested(data.parsed, cov_type, groups)
        clusters = read_clusters(data.follow.sample, cov_type, groups)
        problem = Problem.of(data, data.design, self.ties)
        solution = solve(problem, data.design.names, positive_integer("maxiter", maxiter))
        if clusters is not None:
            solution = solution._replace(coefficients=clustered(solution, clusters))
        notes = explain(data, solution.coefficients)
        for note in notes:
            warn(note, EstimabilityWarning)
        notes += fit_cautions(solution.maximum, data.follow.weights, clusters)
        return CoxResults(self, data.design, solution, clusters, [*notes, *self._notes])

    @property
    def _stratifiers(self) -> list[str]:
        """The strata terms, and the columns that cannot vary within a stratum."""
        layers = self._data.strata.expressions
        plain = [e for e in layers if re.fullmatch(r"(strata|factor|C|_c\d+_|[(), ])+", e.code)]
        return [*(e.label for e in layers), *(name for e in plain for name in e.variables)]

    def __repr__(self) -> str:
        return f"<Cox {self.formula!r}; call .fit()>"
