"""The people whom a standardised curve averages over, and the settings given to them all."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, as_list, bad_rows, listed, quietly, suggestion, warn
from survglm._followup import FollowUp, Sample
from survglm._formula import as_frame
from survglm._hazards import columns_needed, new_frame, scale_columns
from survglm._inference import Fitted, episode_cautions
from survglm.errors import ArgumentError, DataError, InferenceWarning


@contextmanager
def called(argument: str) -> Iterator[None]:
    """Make the errors in reading new people name the argument that gave them."""
    try:
        yield
    except (DataError, ArgumentError) as error:
        error.args = (str(error).replace("newdata", argument),)
        raise


def read_settings(fit: Fitted[object], at: object) -> pd.DataFrame:
    """Return a row for each setting. The lists of a dict are crossed, the last fastest."""
    if at is None or isinstance(at, Mapping):
        choices = {name: as_list(values) for name, values in (at or {}).items()}
        rows = list(itertools.product(*choices.values()))
        settings = pd.DataFrame(rows, range(len(rows)), list(choices))
    elif isinstance(at, list | tuple) and all(isinstance(row, Mapping) for row in at):
        settings = pd.DataFrame(list(at))
    elif isinstance(at, str | list | tuple):
        raise ArgumentError(
            f'at must give values to set for everyone, as in {{"trt": [0, 1]}}, not {at!r}.'
        )
    else:
        with called("at"):
            settings = new_frame(at).infer_objects()
    if not len(settings):
        raise ArgumentError('at has no values. Give some, as in {"trt": [0, 1]}.')
    known = model_columns(fit, list(settings.columns))
    for name in settings:
        if name not in known:
            raise ArgumentError(
                f"at names {name!r}, which is no covariate of the model, so setting it would "
                f"change nothing. {suggestion(name, known).strip() if known else ''}".strip()
            )
        if settings[name].hasnans and not any(name in p.design.groupings for p in fit.predictors):
            raise ArgumentError(f"at needs a value of {name!r} in each of its rows.")
    return settings.reset_index(drop=True)


def model_columns(fit: Fitted[object], available: Sequence[str]) -> list[str]:
    """Return the columns that describe a person. Some scales can be given in two ways."""
    names = []
    for predictor in fit.predictors:
        usual = scale_columns(predictor, fit.timeline)
        own = [name for name in columns_needed(predictor, fit.timeline) if name not in usual]
        names += [*own, *predictor.covariates(), *scale_columns(predictor, fit.timeline, available)]
    return list(dict.fromkeys(names))


def standard_people(
    fit: Fitted[object], population: object, weights: str | None, settings: pd.DataFrame
) -> tuple[pd.DataFrame, Floats]:
    """Return the covariates that ``settings`` leave to each person, and the people's weights."""
    if population is None and weights is not None:
        raise ArgumentError(
            "weights= names a column of population=. The fitted people keep their own weights."
        )
    if population is None:
        names = [name for name in model_columns(fit, list(settings)) if name not in settings]
        return _fitted_people(fit, names) if names else (pd.DataFrame(index=[0]), np.ones(1))
    frame = as_frame(population, "population")
    if not len(frame):
        raise DataError("population has no rows.")
    names = model_columns(fit, [*frame.columns, *settings.columns])
    if (person := fit.column("id")) in frame and frame[person].duplicated().any():
        warn(
            f"population has several rows for the same {person!r}, and each counts as a person. "
            "Keep one row for each.",
            InferenceWarning,
        )
    shares = _shares(fit, frame, weights)
    kept = [name for name in names if name in frame and name not in settings]
    return frame.loc[shares > 0, kept], shares[shares > 0]


def _shares(fit: Fitted[object], frame: pd.DataFrame, weights: str | None) -> Floats:
    if weights is None:
        if unused := [name for name in (fit.column("freq_weights"), fit.weights) if name in frame]:
            warn(
                f"Each row of population counts once, though the fit was weighted by "
                f"{listed(unused)}. To weight the rows, pass weights={unused[0]!r}.",
                InferenceWarning,
            )
        return np.ones(len(frame))
    sample = Sample(frame, "raise")
    if (gaps := sample.raw(weights, "weights column").isna().to_numpy()).any():
        raise DataError(
            f"population has missing values in {weights!r}: {bad_rows(gaps, frame.index)}."
        )
    if not (shares := sample.amounts(weights, "weights column")).any():
        raise DataError("All the weights of population are 0.")
    return shares


def _fitted_people(fit: Fitted[object], names: list[str]) -> tuple[pd.DataFrame, Floats]:
    follow = fit.observations if fit.has_data else None
    if not isinstance(follow, FollowUp) or not follow.in_memory:
        if follow is None:
            cause = "The data of these results were removed"
        else:
            cause = "A table holds no people" if follow.in_memory else "The data are in chunks"
        raise ArgumentError(
            f"{cause}, so say whom to average over: population=, a frame with {listed(names)}. "
            'If its rows stand for many people each, add weights="column".'
        )
    rows = follow.sample.data[names].iloc[follow.sample.positions]
    weights = np.ones(len(rows)) if follow.weights is None else follow.weights
    if follow.options.id is None:
        with quietly():
            continued = episode_cautions(follow)
        if continued:
            warn(
                "Each row counts as a person in this average, but many rows begin where the one "
                'before ends. Fit with id="column", or give population= with a row for each.',
                InferenceWarning,
            )
        return rows, weights
    person = follow.people().codes
    order = np.lexsort((follow.episodes.entry, person))
    first = order[np.unique(person[order], return_index=True)[1]]
    _refuse_changes(rows, first[person], follow.options.id)
    return rows.iloc[first], weights[first]


def _refuse_changes(rows: pd.DataFrame, first: Ints, person: str) -> None:
    """Refuse covariates that differ from those in each person's ``first`` row."""
    codes = {name: pd.factorize(rows[name])[0] for name in rows}
    if changing := [name for name, code in codes.items() if (code != code[first]).any()]:
        raise DataError(
            f"{listed(changing)} changes over time within a person, and a standardised curve "
            "holds each person's covariates fixed. Set it in at=, or say which values to hold, "
            f"as in population=data.drop_duplicates({person!r}) for those of the first rows."
        )
