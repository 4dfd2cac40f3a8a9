"""Shared frailty, for families of any size."""

from survglm._models.frailty.likelihood import FrailtyLikelihood, SharedLikelihood
from survglm._models.frailty.model import SharedFrailty

__all__ = ["FrailtyLikelihood", "SharedFrailty", "SharedLikelihood"]
