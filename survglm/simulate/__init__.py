"""Simulated cohorts, families and twins, and Monte Carlo studies of any model.

The generators draw the latent variables directly and share no code with the likelihoods, so they
can check them.
"""

from survglm.simulate._bootstrap_test import bootstrap_test
from survglm.simulate._cohorts import cohort, cure, family_study, shared_frailty
from survglm.simulate._from_fit import from_fit
from survglm.simulate._pedigrees import pedigrees
from survglm.simulate._study import study
from survglm.simulate._twins import twins_competing, twins_cure

__all__ = [
    "bootstrap_test",
    "cohort",
    "cure",
    "family_study",
    "from_fit",
    "pedigrees",
    "shared_frailty",
    "study",
    "twins_competing",
    "twins_cure",
]
