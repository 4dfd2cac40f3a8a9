"""The person-interval table that a formula describes, and its Poisson likelihood."""

from survglm._poisson.background import background_of
from survglm._poisson.default_cuts import with_default_cuts
from survglm._poisson.estimability import terms_along
from survglm._poisson.excess_grouped import likelihood_over
from survglm._poisson.explain import cell_name
from survglm._poisson.goodness import TableFit
from survglm._poisson.grouped import likelihood_of
from survglm._poisson.intervals import CellIndex, GivenTable, IntervalTable
from survglm._poisson.likelihood import PoissonLikelihood
from survglm._poisson.people import ImpliedTable
from survglm._poisson.planning import plan
from survglm._poisson.reading import formula_cautions, read_model, read_people
from survglm._poisson.sums import CHUNK, add_by_group

__all__ = [
    "CHUNK",
    "CellIndex",
    "GivenTable",
    "ImpliedTable",
    "IntervalTable",
    "PoissonLikelihood",
    "TableFit",
    "add_by_group",
    "background_of",
    "cell_name",
    "formula_cautions",
    "likelihood_of",
    "likelihood_over",
    "plan",
    "read_model",
    "read_people",
    "terms_along",
    "with_default_cuts",
]
