"""A fit, and what follows from it: sandwiches, tests, profiles, nesting and refits."""

from survglm._inference.anova import (
    add_terms,
    compare,
    drop_terms,
    require_likelihoods,
    require_same_data,
    term_tests,
)
from survglm._inference.bootstrap import bootstrap
from survglm._inference.cautions import cluster_cautions, episode_cautions
from survglm._inference.concordance import concordance
from survglm._inference.estimates import Estimates, wald_limits
from survglm._inference.excess import NET_NOTE, Excess
from survglm._inference.fitted import Fitted, Outdated, fit_model, fit_options
from survglm._inference.hypotheses import joint_test, separate_tests
from survglm._inference.model import Description, Held, Model, NoData, recorded
from survglm._inference.nesting import BoundaryTest, boundary_p_value, boundary_test
from survglm._inference.profile import (
    contrast_limits,
    estimates_table,
    profiled,
    quantity_limits,
    rival_points,
)
from survglm._inference.random_effects import effects_table, variance_table
from survglm._inference.random_sandwich import homes_of, penalised_scores
from survglm._inference.removal import KnownValues
from survglm._inference.smooth_tests import smooth_tests
from survglm._inference.term_wald import TermTests, wald_test_terms

__all__ = [
    "NET_NOTE",
    "BoundaryTest",
    "Description",
    "Estimates",
    "Excess",
    "Fitted",
    "Held",
    "KnownValues",
    "Model",
    "NoData",
    "Outdated",
    "TermTests",
    "add_terms",
    "bootstrap",
    "boundary_p_value",
    "boundary_test",
    "cluster_cautions",
    "compare",
    "concordance",
    "contrast_limits",
    "drop_terms",
    "effects_table",
    "episode_cautions",
    "estimates_table",
    "fit_model",
    "fit_options",
    "homes_of",
    "joint_test",
    "penalised_scores",
    "profiled",
    "quantity_limits",
    "recorded",
    "require_likelihoods",
    "require_same_data",
    "rival_points",
    "separate_tests",
    "smooth_tests",
    "term_tests",
    "variance_table",
    "wald_limits",
    "wald_test_terms",
]
