"""What a genetic counsellor asks of a pedigree fit."""

from typing import cast

import numpy as np
import pandas as pd

from survglm._base import as_list, check_alpha, flag, joined, quietly, strict, warn
from survglm._curves import CurveModel, predict, prediction_times, read_start
from survglm._hazards import new_frame
from survglm._inference import Fitted
from survglm._models.pedigree.histories import Histories
from survglm._models.pedigree.relatives import (
    FamilyCurves,
    RelativeCurves,
    frailty_table,
    own_history,
)
from survglm._report import fit_of
from survglm.errors import ArgumentError, DataError, InferenceWarning


class Counselling:
    """The methods of a pedigree fit's results that are about particular people."""

    @strict
    def family_risk(
        self,
        id: object,
        times: object = None,
        *,
        newdata: object = None,
        given: object = None,
        se: bool = False,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Predict people's risks, given their relatives' histories and their own survival so far.

        The limits allow for the uncertainty of the parameters. As in ``predict``, the risk is
        that of someone who does not die of something else first.

        Parameters
        ----------
        id : value or list
            The person or people, by their values in the id column.
        times : float or list, optional
            By default the cuts and the end of follow-up, or else ten even steps. The risk is 0
            up to the time at which a person is known to be event-free.
        newdata : DataFrame or dict, optional
            One or more families, with the columns of the fitted data. They take the place of
            those data, so list every relative. Leave the time and event missing for those who
            only link the pedigree. Results saved without data need it.
        given : float, optional
            Take each person in ``id`` to be event-free at this time, in place of their own
            history. By default each starts at their own exit, or at 0 without follow-up.
        se : bool
            Add the standard errors.
        alpha : float
            0.05 gives 95% limits.

        Returns
        -------
        DataFrame
            A row per person and time: the id, the covariates, the time ``given`` at which the
            person is event-free, ``time``, ``estimate``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import survglm as sg
        >>> onset = {"cuts": [50], "rates": [0.001, 0.008]}
        >>> people = sg.simulate.pedigrees(40, onset, seed=1)
        >>> model = sg.pedigree_frailty("Surv(age, status) ~ C(interval)", people, cuts=[50])
        >>> family = {"id": ["mother", "daughter"], "father": 0, "mother": [0, "mother"]}
        >>> family |= {"age": [45, 30], "status": [1, 0]}
        >>> model.fit().family_risk("daughter", [50, 70], newdata=family).round(2)
                 id  given  time  estimate  lower  upper
        0  daughter   30.0  50.0      0.04   0.03   0.06
        1  daughter   30.0  70.0      0.33   0.24   0.44
        """
        fit, people = fit_of(self), as_list(id)
        se, alpha = flag("se", se), check_alpha(alpha)
        if not people or isinstance(id, pd.DataFrame | dict):
            raise ArgumentError(
                "Say whose risk is wanted by their id, and pass a new family as newdata=, as in "
                "family_risk(7, times=[50, 70], newdata=family)."
            )
        fitted, histories = cast(FamilyCurves, fit.curves), _histories(fit, newdata)
        start = read_start(given, fit.timeline)
        points = prediction_times(fit, times, start)
        person, family = histories.pedigree.person, histories.components.family
        rows = histories.pedigree.rows_of(people)
        own = [own_history(histories, row, start) for row in rows]
        # Someone's own history is lost only if their curve was to start from it.
        alone = np.bincount(family[rows])[family[rows]] == 1
        aside = np.isin(person, person[rows[alone]]) & (start is not None)
        stays = histories.usable(np.isin(family, family[rows]) & ~aside)
        _warn_of_zero_variances(fit, fitted)

        tables, over, unrelated = [], [], []
        for past, row, begin in own:
            kin = (family[stays.row] == family[row]) & (person[stays.row] != person[row])
            curves = RelativeCurves.of(fitted, histories, row, past + stays[kin])
            who = f"{fitted.reading.id} {histories.pedigree.label(row)}"
            if begin >= points.max() and start is None:
                over.append(f"{who} at {begin:g}")
            if not curves.matrices[:, 0, 1:].any():
                unrelated.append(who)
            shown = points[points > begin] if times is None and begin < points.max() else points
            covariates = histories.frame.iloc[[row]][histories.needed]
            later = np.maximum(shown, begin)
            table = predict(fit, covariates, later, "risk", begin or None, alpha, curves, se)
            table = table.rename(columns={"given": "given_covariate"}).assign(time=shown)
            table.insert(list(table.columns).index("time"), "given", begin)
            name = fitted.reading.id
            table.insert(
                0, f"{name}_id" if name in table else name, histories.frame[name].iloc[row]
            )
            tables.append(table)
        if unrelated:
            warn(
                f"No relative has a history that can be used, so the risk is the population's, "
                f"for {joined(unrelated)}. Each relative needs a row in the same frame.",
                InferenceWarning,
            )
        if over:
            warn(
                f"The risk is 0 for those already known to be event-free at every time asked for: "
                f"{joined(over)}. Ask for later times, or start earlier with given=.",
                InferenceWarning,
            )
        return pd.concat(tables, ignore_index=True)

    @strict
    def frailties(self, newdata: object = None) -> pd.DataFrame:
        """Return each person's frailty, given their family's data and the fitted parameters.

        Those who only link the pedigree have one too. The frailty multiplies the hazard. Without
        any data its log has mean 0, so that its own mean is above 1.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Other families, as in `family_risk`.

        Returns
        -------
        DataFrame
            By id: the person's ``events``, those ``expected`` from time 0 at frailty 1, the
            frailty's posterior mean and standard deviation in ``estimate`` and ``sd``, and those
            of its log in ``log_estimate`` and ``log_sd``.

        Examples
        --------
        >>> import survglm as sg
        >>> onset = {"cuts": [50], "rates": [0.001, 0.008]}
        >>> people = sg.simulate.pedigrees(40, onset, seed=1)
        >>> model = sg.pedigree_frailty("Surv(age, status) ~ C(interval)", people, cuts=[50])
        >>> list(model.fit().frailties().columns)
        ['events', 'expected', 'estimate', 'sd', 'log_estimate', 'log_sd']
        """
        fit = fit_of(self)
        histories = _histories(fit, newdata)
        every = np.ones(len(histories.frame), dtype=bool)
        # The fit has given its own account of what is missing.
        stays = histories.usable(every, warns=newdata is not None)
        return frailty_table(cast(FamilyCurves, fit.curves), histories, stays)


def _histories(fit: Fitted[CurveModel], newdata: object) -> Histories:
    if newdata is None and not fit.has_data:
        raise DataError(
            "These results were saved without their data, so they know no family. Pass the rows "
            "of one as newdata=."
        )
    reading = cast(FamilyCurves, fit.curves).reading
    if newdata is None:
        with quietly():  # the fit has warned already
            return Histories(fit, reading, fit.observations.sample.data)
    if not len(frame := new_frame(newdata)):
        raise DataError("newdata has no rows.")
    return Histories(fit, reading, frame)


def _warn_of_zero_variances(fit: Fitted[CurveModel], fitted: FamilyCurves) -> None:
    names = fit.model.exog_names[fitted.variances]
    if zeros := [name for name in fit.estimates.named("boundary") if name in names]:
        warn(
            f"The estimate of {joined(zeros)} is on its boundary, and these limits take that as "
            "known, so they are too narrow. To see what family history could mean, hold it at its "
            "upper limit with fit(fixed=...).",
            InferenceWarning,
        )
