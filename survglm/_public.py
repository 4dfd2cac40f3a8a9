"""The public names that need the numerical libraries. The package fetches them at first use.

Importing this also registers every kind that a saved file can hold, and the reader of each format.
``name as name`` tells type checkers that a name is passed on.
"""

import survglm._format1.file
import survglm.simulate  # noqa: F401
from survglm._followup import Scale as Scale
from survglm._hazards import Baseline as Baseline
from survglm._models.cox import Cox as Cox
from survglm._models.cox import FineGray as FineGray
from survglm._models.empirical import KaplanMeier as KaplanMeier
from survglm._models.empirical import life_table as life_table
from survglm._models.empirical import logrank as logrank
from survglm._models.empirical import morbid_risk as morbid_risk
from survglm._models.empirical import onset_curve as onset_curve
from survglm._models.frailty import SharedFrailty as SharedFrailty
from survglm._models.parametric import Cure as Cure
from survglm._models.parametric import Parametric as Parametric
from survglm._models.parametric import compare_baselines as compare_baselines
from survglm._models.pedigree import PedigreeFrailty as PedigreeFrailty
from survglm._models.pwe import PiecewiseExponential as PiecewiseExponential
from survglm._models.pwe import one_per_family as one_per_family
from survglm._models.twins import CompetingFrailty as CompetingFrailty
from survglm._models.twins import CorrelatedFrailty as CorrelatedFrailty
from survglm._models.twins import compare_genetics as compare_genetics
from survglm._models.twins import twin_concordance as twin_concordance
from survglm._read import read as read
from survglm._report import anova as anova
from survglm._report import export as export
from survglm._report import side_by_side as side_by_side
from survglm._report import tidy as tidy
from survglm._storage import load as load
from survglm._tables import Population as Population
from survglm._tables import expected_events as expected_events
from survglm._tables import exposure_from_counts as exposure_from_counts
from survglm._tables import exposure_table as exposure_table
from survglm._tables import rates as rates
from survglm._tables import smr as smr
from survglm._tables import split as split
from survglm._tables import split_at as split_at

competing_frailty = CompetingFrailty.from_formula
correlated_frailty = CorrelatedFrailty.from_formula
cox = Cox.from_formula
cure = Cure.from_formula
fine_gray = FineGray.from_formula
kaplan_meier = KaplanMeier.from_formula
parametric = Parametric.from_formula
pedigree_frailty = PedigreeFrailty.from_formula
pwe = PiecewiseExponential.from_formula
shared_frailty = SharedFrailty.from_formula
