"""The base of every model: it holds checked data, and turns a solution into a fit."""

import copy
import functools
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Concatenate, Generic, NoReturn, ParamSpec, Self, TypeVar

from survglm._base import Floats, Ints, Section, quietly, strict
from survglm._fitting import Coefficients, Feature, Objective, Solution
from survglm._followup import Observations
from survglm._formula import Expression, Formula, Margin, Surv, Terms, remembering
from survglm._hazards import Predictor
from survglm._inference.excess import Excess
from survglm._storage import PicklesAsSaved, stored
from survglm.errors import SurvglmError

Curves = TypeVar("Curves", covariant=True)
P = ParamSpec("P")
Held = Mapping[str, float]


@stored("call")
@dataclass(frozen=True)
class Call:
    """All that makes a model again.

    Attributes
    ----------
    arguments : those of ``from_formula``, with the data as they were then.
    parsed : its formulas and expressions by their text, with what they learned and captured.
    """

    arguments: dict[str, object]
    parsed: dict[str, Formula | Expression]


@stored("description")
@dataclass(frozen=True)
class Description:
    """How a model presents itself, in summaries and comparisons. It holds no row.

    Attributes
    ----------
    likelihood : its kind. Only fits of one kind compare.
    choices : what the user chose beyond the formula, such as the baseline.
    data : the summary's sections on the data, if they are more than the account.
    features : the parts that a smaller model may switch off, under keys that models share.
    excess : if the model is of the hazard beyond a population's.
    approximate : whether the likelihood is, by more than rounding.
    """

    title: str
    likelihood: str = "full likelihood"
    choices: dict[str, str] = field(default_factory=dict)
    data: list[Section] = field(default_factory=list)
    features: dict[str, Feature] = field(default_factory=dict)
    excess: Excess | None = None
    approximate: bool = False


class NoData(SurvglmError, AttributeError):
    """Work needs rows that these results no longer hold."""


def refuse_without_data() -> NoReturn:
    """Say that work needs the rows."""
    raise NoData(
        "This needs the data, which remove_data() took out of these results. Work it out "
        "before removing them, or fit the model again."
    )


class Model(PicklesAsSaved, ABC, Generic[Curves]):
    """A formula on data. A subclass gives an objective, its predictors and its curves.

    Its ``from_formula`` is marked `recorded`, so that the model can be made again: after loading,
    on other data, or with fewer terms. A loaded model is a shell of its public attributes until
    something needs more. Subclass with ``kind=`` to give it a name in saved files.
    """

    formula: str
    exog_names: list[str]
    endog_names: str
    _observations: Observations
    _call: Call | None = None
    _cluster: str | None = None
    """The column of a ``cluster()`` term."""
    _penalised: bool
    """Whether the formula has a smooth or a random effect."""
    _settled: Mapping[str, object] = {}
    """Arguments that the model chose from the data, such as default cuts. The call keeps them."""
    _shown: ClassVar[tuple[str, ...]] = ("formula", "exog_names", "endog_names")
    """The public attributes, which a shell has too."""

    def __init_subclass__(cls, kind: str | None = None) -> None:
        super().__init_subclass__()
        if kind is not None:
            stored(kind, *cls._shown, call="_call")(cls)

    def __init__(self, formula: Formula, observations: Observations, names: list[str]) -> None:
        self.formula, self.exog_names = formula.text, list(names)
        self.endog_names = formula.text.split("~")[0].strip()
        self._observations, self._cluster = observations, formula.cluster
        self._penalised = any(isinstance(e, Margin) for e in formula.expressions.values())

    @abstractmethod
    def _objective(self) -> Objective:
        """Return the log-likelihood."""

    @abstractmethod
    def _predictors(self, coefficients: Coefficients) -> list[Predictor]:
        """Return the linear predictors, those of the hazard first."""

    @abstractmethod
    def _curve_model(self, solution: Solution) -> Curves:
        """Return the `CurveModel` that predicts from a fit."""

    @abstractmethod
    def _describe(self) -> Description:
        """Say what the model is."""

    def _contains(self, smaller: "Model[object]", held: Held, held_there: Held) -> bool:
        """Say whether another model's form, its terms aside, may be a special case of this one's.

        ``held`` are the parameters that the fit of this one held, and ``held_there`` the other's.
        """
        return type(smaller) is type(self)

    def _held(self, fixed: Held) -> dict[str, float]:
        """Return what a fit with other terms held, as far as this model has those parameters."""
        return {name: value for name, value in fixed.items() if name in self.exog_names}

    def _counts(self) -> Floats | None:
        """Return the numbers that stand for repeated events, and so should be whole."""
        return self._observations.counts()

    @property
    def _pseudo(self) -> str:
        """What the fit has, if anything, that makes its objective no true likelihood.

        Its errors are then robust unasked, and it has no likelihood ratios or profiles.
        """
        name = self._observations.options.weights
        return "" if name is None else f"the sampling weights {name!r}"

    def _strata(self, rows: Ints) -> Ints | None:
        """Return the stratum of some rows, if strata take the place of an intercept."""
        return None

    def _with_terms(self, terms: Mapping[str, Terms]) -> Self:
        """Return the model with other terms in some formulas, by their text, on the same rows."""
        sample = self._observations.sample
        return self._with_terms_on(terms, sample.data.iloc[sample.positions])

    def _with_terms_on(self, terms: Mapping[str, Terms], rows: object) -> Self:
        parsed = dict(self._recipe.parsed)
        for text, formula in parsed.items():
            if isinstance(formula, Formula) and text in terms:
                parsed[text] = formula.with_terms(terms[text])
        return self._made(Call(self._recipe.arguments | {"data": rows}, parsed))

    def _remade(self, response: object = None, **changes: object) -> Self:
        """Return the model with other arguments, such as ``data``. Its terms stay as learned."""
        parsed = dict(self._recipe.parsed)
        for text, formula in parsed.items():
            if isinstance(response, Surv) and isinstance(formula, Formula) and formula.response:
                parsed[text] = replace(formula, response=response)
        return self._made(Call(self._recipe.arguments | changes, parsed))

    @property
    def _recipe(self) -> Call:
        return self._call or refuse_without_data()

    def _made(self, call: Call) -> Self:
        if isinstance(data := call.arguments["data"], Path) and not data.exists():
            raise NoData(f"{str(data)!r} has changed or moved since the model was set up.")
        if data is None:
            raise NoData("These results were saved without their Dask frame. Fit the model again.")
        make: Callable[..., Self] = getattr(type(self), "from_formula")  # noqa: B009
        with quietly(), remembering(dict(call.parsed)):
            return make(**call.arguments)

    def _without_data(self) -> Self:
        """Return a shell that can never be filled."""
        shell = object.__new__(type(self))
        vars(shell).update({name: getattr(self, name) for name in self._shown}, _call=None)
        return shell

    @property
    def _has_data(self) -> bool:
        return self._call is not None or "_observations" in vars(self)

    def _fill(self, name: str) -> object:
        """Fill a shell when it first lacks an attribute."""
        probe = name.startswith(("__", "_repr_", "_ipython_"))
        if probe or "_observations" in vars(self) or "_call" not in vars(self):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        vars(self).update(vars(self._made(self._call or refuse_without_data())) | vars(self))
        return getattr(self, name)

    if not TYPE_CHECKING:  # or a checker would take any misspelt attribute
        __getattr__ = _fill

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.formula!r}; call .fit()>"


M = TypeVar("M", bound=Model[object])


def recorded(
    from_formula: Callable[Concatenate[type[M], P], M],
) -> Callable[Concatenate[type[M], P], M]:
    """Make a model's ``from_formula`` check its keywords, and keep its `Call`."""
    signature = inspect.signature(from_formula)

    @functools.wraps(from_formula)
    def recording(cls: type[M], /, *args: P.args, **kwargs: P.kwargs) -> M:
        _, *given = signature.bind(cls, *args, **kwargs).arguments.items()
        arguments = {name: list(v) if isinstance(v, Iterator) else v for name, v in given}
        make: Callable[..., M] = from_formula
        with remembering() as parsed:
            model = make(cls, **arguments)
        kept = {name: copy.copy(value) for name, value in arguments.items() if name != "data"}
        kept.update(model._settled)
        model._call = Call(kept | {"data": model._observations.origin_of_rows}, parsed)
        return model

    return strict(recording)
