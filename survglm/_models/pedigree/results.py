"""The curves and the results of a pedigree frailty model."""

from dataclasses import dataclass, field
from typing import NoReturn, cast

from survglm._base import Floats, Lines, one_of, p_value, quietly, strict
from survglm._inference import BoundaryTest, Outdated, boundary_test
from survglm._models.frailty import FamilyRows, FrailtyCurves, SharedFrailtyResults
from survglm._models.pedigree.counselling import Counselling
from survglm._models.pedigree.histories import Reading
from survglm._models.pedigree.likelihood import PedigreeLikelihood, variance_name
from survglm._storage import stored
from survglm.errors import SurvglmError


@stored("pedigree frailty curves")
@dataclass(frozen=True, eq=False)
class PedigreeCurves(FrailtyCurves):
    """Someone who is not inbred has a lognormal frailty with the sum of the variances."""

    reading: Reading = field(kw_only=True)

    @property
    def variances(self) -> slice:
        """The place of the variances, in the order of the components."""
        return cast(slice, self.index)


class PedigreeRows(FamilyRows):
    """Expects events given each person's estimated frailty."""

    def expected(self) -> Floats:
        likelihood = cast(PedigreeLikelihood, self.solution.objective)
        frailty = -likelihood.posterior(self.solution.maximum.point).by_cumulative
        return self.gathered() * likelihood.cohort.people.spread(frailty)

    def unit_names(self) -> tuple[str, str]:
        """Families come from the parents, so look for a column that says the same."""
        units = self.units()
        for name in self.sample.data.columns:
            column = self.sample.raw(name)
            if column.nunique() > 1 and column.groupby(units).nunique(dropna=False).max() == 1:
                return "families", name
        return "families", "<a column of families>"


class PedigreeFrailtyResults(Counselling, SharedFrailtyResults, kind="pedigree frailty results"):
    """A fitted pedigree frailty model. Hazard ratios compare people of equal frailty.

    Attributes
    ----------
    model : PedigreeFrailty
    params, bse, tvalues, pvalues : Series
        The variances of the log frailty are named as in ``variance[genetic]``.
    llf, aic, bic : float
        From the approximate likelihood.
    converged : bool
    """

    @strict
    def frailty_test(self, component: str | None = None) -> BoundaryTest:
        """Test against no frailty, or against the model without one component.

        Parameters
        ----------
        component : str, optional
            Such as ``"genetic"``; the other variances are then estimated in both models. By
            default all are tested together.

        Returns
        -------
        named tuple
            The likelihood ratio ``statistic``, and a ``pvalue`` that allows for the boundary at
            0. For several variances together it is an upper bound.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"id": [1, 2, 3, 4, 5, 6], "mother": [0, 1, 0, 3, 0, 5], "father": 0}
        >>> people |= {"t": [1, 2, 30, 40, 5, 7], "e": 1}
        >>> result = sg.pedigree_frailty("Surv(t, e) ~ 1", people, "id", "father", "mother").fit()
        >>> print(round(result.frailty_test("genetic").pvalue, 1))
        0.1
        """
        components = {name[len("variance[") : -1]: name for name in self._variances}
        if component is not None:
            if component not in self._variances:
                component = variance_name(one_of("component", component, list(components)))
            return boundary_test(self._fit, component)
        if not (names := self._estimated):
            raise SurvglmError("This test needs a fit in which some variance is estimated.")
        return boundary_test(self._fit, *names)

    def random_effects(self, *args: object, **kwargs: object) -> NoReturn:
        """Refuse, since ``frailties`` gives each person's."""
        raise SurvglmError(
            "Each person's random effect is in frailties(), as log_estimate, and the variances are "
            "in estimates()."
        )

    @property
    def _variances(self) -> list[str]:
        return self._fit.model.exog_names[cast(PedigreeCurves, self._fit.curves).variances]

    @property
    def _estimated(self) -> list[str]:
        return [name for name in self._variances if name not in self._fit.fixed]

    def _row_fit(self) -> PedigreeRows:
        return PedigreeRows(self._fit)

    def _fit_lines(self) -> Lines:
        fit, names = self._fit, self._estimated
        lines = fit.description.choices | {
            "Frailty": "lognormal; the log frailty has mean 0 and the variances shown",
            "Likelihood": "approximate, by expectation propagation",
        }
        if self.converged and names and not any(map(fit.fixed.get, self._variances)):
            try:
                with quietly():
                    test = self.frailty_test()
            except Outdated:  # the table of estimates warns of that
                return list(lines.items())
            bound = " (an upper bound)" if len(names) > 1 else ""
            lines["Test of no frailty"] = (
                f"likelihood ratio {test.statistic:.2f}, boundary p {p_value(test.pvalue)}{bound}"
            )
        return list(lines.items())
