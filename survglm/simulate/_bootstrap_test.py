"""The likelihood-ratio test by parametric bootstrap."""

import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from survglm._base import Floats, Seed, positive_integer, strict, warn
from survglm._formula import Parser, Surv
from survglm._inference import Fitted, require_likelihoods, require_same_data
from survglm._report import AnyResults
from survglm.errors import ArgumentError, ConvergenceWarning, InferenceWarning, SurvglmError
from survglm.simulate._from_fit import OUTCOME, Simulator, simulable
from survglm.simulate._workers import entropy, run_all

_TIED = 1e-5


class BootstrapTest(NamedTuple):
    """An observed likelihood ratio, and where it falls among those simulated under the null."""

    statistic: float
    pvalue: float
    mc_error: float
    nrep: int
    failed: int
    simulated: Floats

    def __repr__(self) -> str:
        return (
            f"Likelihood ratio {self.statistic:.3f}, bootstrap p {self.pvalue:.4f} (Monte Carlo "
            f"error {self.mc_error:.4f}; {self.nrep:,} data sets, {self.failed:,} failed)"
        )


@strict
def bootstrap_test(
    null: AnyResults,
    alternative: AnyResults,
    nrep: int = 199,
    *,
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> BootstrapTest:
    """Test a model against a larger one, by refitting both to data simulated from the smaller.

    Use it where the likelihood ratio has no chi-squared law: several parameters on a boundary,
    or one that has no meaning under the null, as a correlation has none without frailty.

    Parameters
    ----------
    null, alternative
        Results of the same rows, of the kinds that `from_fit` takes.
    nrep, seed, n_jobs, progress
        As in `study`.

    Returns
    -------
    named tuple
        ``statistic``, ``pvalue``, its ``mc_error``, ``nrep``, the number of ``failed`` refits, and
        the ``simulated`` statistics. The p-value is (1 + those as large) / (1 + those fitted).

    Examples
    --------
    >>> import survglm as sg
    >>> people = sg.simulate.cohort(400, covariates={"x": 0.5}, hazard_ratios={"x": 3}, seed=1)
    >>> fits = [sg.pwe(f"Surv(age, status) ~ {terms}", people).fit() for terms in ("1", "x")]
    >>> print(sg.simulate.bootstrap_test(*fits, nrep=19, seed=1, progress=False).pvalue)
    0.05
    """
    nrep, seed = positive_integer("nrep", nrep), entropy(seed)
    small, large = simulable(null), simulable(alternative)
    simulator = Simulator(small, large)
    _check_fits(small, large, simulator)
    work = partial(_ratio, simulator, small, large)
    simulated = np.array([ratio for _, ratio in run_all(work, seed, range(nrep), n_jobs, progress)])
    statistic, fitted = 2 * (alternative.llf - null.llf), int(np.isfinite(simulated).sum())
    if fitted < nrep:
        warn(
            f"{nrep - fitted} of {nrep} refits failed, and are left out of the p-value.",
            ConvergenceWarning,
        )
    pvalue = (1 + int((simulated >= statistic - _TIED).sum())) / (1 + fitted) if fitted else np.nan
    error = float(np.sqrt(pvalue * (1 - pvalue) / (1 + fitted)))
    return BootstrapTest(statistic, pvalue, error, nrep, nrep - fitted, simulated)


def _check_fits(null: Fitted[object], alternative: Fitted[object], simulator: Simulator) -> None:
    require_likelihoods(null, alternative)
    require_same_data(null, alternative, 2)
    if not (null.converged and alternative.converged):
        raise ArgumentError("Both fits must have converged.")
    if null.rank > alternative.rank:
        raise ArgumentError("The smaller model comes first: bootstrap_test(null, alternative).")
    if any(fit.options.method == "two-stage" for fit in (null, alternative)):
        raise ArgumentError("A two-stage fit has no likelihood ratio. Use method='ml'.")
    try:
        again = _refitted(alternative, simulator.observed()).llf
        reason = f"there its log-likelihood is {again:.3f}, not {alternative.llf:.3f}"
    except SurvglmError as error:
        again, reason = np.nan, str(error).rstrip(".")
    if not abs(again - alternative.llf) < 0.01:
        raise ArgumentError(
            f"The alternative cannot be fitted again from the null's data: {reason}. "
            "Fit both to one frame, from the default starts."
        )
    if alternative.clusters is not None:
        warn(
            "The simulated data have only the dependence of the null model, so this test does "
            "not allow for the clusters.",
            InferenceWarning,
        )


def _ratio(
    simulator: Simulator,
    null: Fitted[object],
    alternative: Fitted[object],
    rng: np.random.Generator,
) -> float:
    frame = simulator(rng)
    try:
        small, large = _refitted(null, frame), _refitted(alternative, frame)
    except (SurvglmError, np.linalg.LinAlgError):
        return np.nan
    return 2 * (large.llf - small.llf) if small.converged and large.converged else np.nan


def _refitted(fit: Fitted[object], frame: pd.DataFrame) -> Fitted[object]:
    """Fit the same model to a simulated frame, whose times lie within any window already."""
    parser = Parser(frame.columns)
    response = Surv.from_arguments([parser.expression(name) for name in OUTCOME], {})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return fit.refit(data=frame, response=response, window=None)
