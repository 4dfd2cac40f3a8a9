"""Monte Carlo studies, which can resume from a checkpoint with one line of JSON per replicate."""

import inspect
import json
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from survglm._base import Seed, check_alpha, positive_integer, strict, suggestion, warn
from survglm._models.parametric import LikelihoodResults
from survglm._report import fit_of
from survglm.errors import ArgumentError, ConvergenceWarning, SurvglmWarning
from survglm.simulate._latent import within
from survglm.simulate._study_results import COLUMNS, Study
from survglm.simulate._workers import entropy, run_all, run_one

Record = dict[str, Any]
"""One line of a checkpoint: the settings, or a replicate."""
_FORMAT = 1
Data = TypeVar("Data")
_PATIENCE = 10
"""A name that none of this many fits reports is taken to be misspelt."""


class Checkpoint:
    """Reads what an earlier run finished, and appends to it. Without a path it keeps nothing."""

    def __init__(self, path: object, settings: Record, any_seed: bool) -> None:
        """With ``any_seed``, the file's own seed replaces that in ``settings``."""
        if not isinstance(path, str | os.PathLike | None):
            raise ArgumentError(f"checkpoint must be the path of a file, not {path!r}.")
        self.path = None if path is None else Path(path)
        self.settings = {"survglm_study": _FORMAT, **settings}
        self.done: dict[int, Record] = {}
        if self.path is None or not (content := _content(self.path)):
            return
        stored, *lines = map(_parsed, content.splitlines())
        if not {"survglm_study", "seed"} <= set(stored):
            raise ArgumentError(f"{self.path} is not a study's checkpoint. Choose a new file.")
        self.done = {line.pop("replicate"): line for line in lines if "replicate" in line}
        if not self.done:
            return
        if any_seed:
            self.settings["seed"] = stored["seed"]
        for key, value in self.settings.items():
            if stored.get(key) != value:
                raise self.mismatch(f"it has {key} {stored.get(key)!r}")

    def mismatch(self, reason: str) -> ArgumentError:
        """Return the error for a file that another study wrote."""
        return ArgumentError(
            f"The checkpoint {self.path} belongs to another study: {reason}. Choose a new file."
        )

    def add(self, number: int, record: Record) -> None:
        """Keep a replicate. It starts a line, in case the last one was cut short."""
        if self.path is not None:
            if not self.done:
                self.path.write_text(json.dumps(self.settings) + "\n", encoding="utf-8")
            with self.path.open("a", encoding="utf-8") as file:
                file.write("\n" + json.dumps({"replicate": number, **record}))
        self.done[number] = record


def _content(path: Path) -> bytes:
    """Read the file, and make sure before any fit that it can be written."""
    try:
        path.open("ab").close()
        return path.read_bytes()
    except OSError as error:
        raise ArgumentError(f"Cannot use {path} as a checkpoint: {error.strerror}.") from None


def _parsed(line: bytes) -> Record:
    """Read a line. One that an interruption cut short is empty, and its replicate runs again."""
    try:
        found = json.loads(line)
    except ValueError:
        return {}
    return found if isinstance(found, dict) else {}


@strict
def study(
    generate: Callable[..., Data],
    fit: Callable[[Data], object],
    truth: Mapping[str, float],
    nrep: int = 200,
    *,
    seed: Seed = None,
    alpha: float = 0.05,
    n_jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Study:
    """Fit a model to many simulated data sets, and measure bias, errors and coverage.

    Parameters
    ----------
    generate : callable
        Makes one data set. It receives a NumPy Generator, as ``seed`` if it has that argument.
    fit : callable
        Takes a data set, and returns a model, its results, or a frame like their ``estimates()``.
    truth : dict
        The true values of the estimates to study, by name.
    nrep : int
        The number of data sets.
    seed : int, optional
        With a seed, the result is the same for any number of workers.
    alpha : float
        0.05 studies the default 95% intervals.
    n_jobs : int, optional
        The number of joblib workers; -1 uses every core.
    checkpoint : path, optional
        A file that keeps each finished replicate. Calling again resumes, or extends to a larger
        ``nrep``. A file from another study is refused.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Study
        It has the frames ``summary``, ``replicates`` and ``fits``. A fit that raises an error, does
        not converge or lacks one of the names is counted as failed, and is left out of the means.

    Examples
    --------
    >>> import math, survglm as sg
    >>> found = sg.simulate.study(
    ...     lambda seed: sg.simulate.cohort(200, rates=0.1, seed=seed),
    ...     lambda people: sg.pwe("Surv(age, status) ~ 1", people),
    ...     {"Intercept": math.log(0.1)}, nrep=20, seed=1, progress=False,
    ... )
    >>> print(found.summary.loc["Intercept", ["mean_se", "failed"]].round(3).tolist())
    [0.071, 0.0]
    """
    values, nrep = _read_truth(truth), positive_integer("nrep", nrep)
    work = partial(_replicate, _seeded(generate, fit), fit, list(values), check_alpha(alpha))
    settings = {"seed": entropy(seed), "alpha": float(alpha), "names": list(values)}
    store = Checkpoint(checkpoint, settings, seed is None)
    seed = store.settings["seed"]
    _check_resumed(store, work)
    remaining = [j for j in range(nrep) if j not in store.done]
    _collect(store, run_all(work, seed, remaining, n_jobs, progress))
    found = Study(values, [store.done[j] for j in range(nrep)], seed)
    failures = found.fits["failure"][found.fits["failure"] != ""]
    if len(failures):
        warn(
            f"{len(failures)} of {nrep} fits failed, and are left out of the means. "
            f"The most common cause: {failures.mode().iloc[0]}",
            ConvergenceWarning,
        )
    return found


def _read_truth(truth: object) -> dict[str, float]:
    truth = truth.to_dict() if isinstance(truth, pd.Series) else truth
    if not isinstance(truth, Mapping) or not truth or not all(isinstance(k, str) for k in truth):
        raise ArgumentError(
            "truth must be a dict of true values by name, such as {'variance': 0.5}."
        )
    return {name: within(f"The true value of {name!r}", v, -np.inf) for name, v in truth.items()}


def _seeded(generate: Callable[..., Data], fit: object) -> Callable[[np.random.Generator], Data]:
    """Check both functions, and return the first as a function of the random numbers."""
    if not (callable(generate) and callable(fit)):
        raise ArgumentError(
            "generate and fit must be functions, such as lambda seed: ... and lambda data: ..."
        )
    signature = inspect.signature(generate)
    named = "seed" in signature.parameters
    try:
        signature.bind(seed=0) if named else signature.bind(0)
    except TypeError as error:
        raise ArgumentError(
            f"generate must need only a seed, as lambda seed: ... does: {error}."
        ) from None
    return (lambda rng: generate(seed=rng)) if named else generate


def _check_resumed(store: Checkpoint, work: Callable[..., Record]) -> None:
    """Run one stored replicate again, which shows whether the functions are the same."""
    if store.done:
        number = min(store.done, key=lambda j: (bool(store.done[j]["failure"]), j))
        stored, again = store.done[number], run_one(work, store.settings["seed"], number)[1]
        if not np.allclose(stored["values"], again["values"], rtol=1e-4, atol=1e-7, equal_nan=True):
            raise store.mismatch(f"replicate {number} comes out differently now")


def _collect(store: Checkpoint, finished: Iterable[tuple[int, Record]]) -> None:
    """Keep the replicates, but hold them back while a name may yet prove to be misspelt."""
    confirmed = any(not record["failure"] for record in store.done.values())
    held, doubts = [], []
    for number, record in finished:
        confirmed |= not record["failure"]
        held.append((number, record))
        if record.pop("absent"):
            doubts.append(record["failure"])
        if confirmed or not doubts:
            while held:
                store.add(*held.pop(0))
        elif len(doubts) == _PATIENCE:
            break
    if held:
        raise ArgumentError(f"Check the names in truth. {doubts[0]}")


def _replicate(
    generate: Callable[[np.random.Generator], Data],
    fit: Callable[[Data], object],
    names: list[str],
    alpha: float,
    rng: np.random.Generator,
) -> Record:
    """Return one fit's estimates as plain values, with its warnings or the reason it failed."""
    data, failure = generate(rng), ""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found: Any = fit(data)
            if hasattr(found, "fit") and not hasattr(found, "estimates"):
                found = found.fit()
            if hasattr(found, "estimates"):
                failure = "" if found.converged else "The fit did not converge."
                found = _estimates(found, names, alpha)
        except Exception as error:
            found, failure = (
                pd.DataFrame(np.nan, names, COLUMNS),
                f"{type(error).__name__}: {error}",
            )
    if not (isinstance(found, pd.DataFrame) and "estimate" in found and found.index.is_unique):
        raise ArgumentError(
            "fit must return a model, its results, or a frame with a row for each name and a "
            f"column 'estimate'. It returned a {type(found).__name__} that is none of these."
        )
    if absent := [name for name in names if name not in found.index]:
        failure = f"The fit has no estimate {absent[0]!r}. {suggestion(absent[0], found.index)}"
    said = [str(w.message) for w in caught if issubclass(w.category, SurvglmWarning)]
    return {
        "values": found.reindex(index=names, columns=COLUMNS).astype(float).to_numpy().tolist(),
        "failure": failure,
        "warnings": " | ".join(dict.fromkeys(said)),
        "absent": bool(absent),
    }


def _estimates(result: Any, names: list[str], alpha: float) -> pd.DataFrame:
    """Profile only what is studied."""
    if isinstance(result, LikelihoodResults) and set(names) <= set(fit_of(result).estimates.names):
        return result.estimates(alpha, names=names)
    return result.estimates(alpha)
