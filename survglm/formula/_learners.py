"""Functions that read other rows than their own, and so learn from the data of the fit."""

from collections.abc import Callable

LEARNERS: dict[str, Callable[..., object]] = {}
