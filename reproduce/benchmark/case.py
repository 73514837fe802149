"""One case of the benchmark, and the problem and proved optimum that it stands for."""

import re
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

import sncd
from baselines import Fit, Model, objective
from baselines._running.problem import Part, Problem
from baselines.model import Floats, losses
from reproduce.benchmark import data
from reproduce.benchmark.data import Data
from reproduce.errors import InputError
from reproduce.harness.experiment import Settings
from reproduce.harness.methods import loss_of
from reproduce.harness.reference import checked_bounds
from reproduce.sources.paper import AS_IN_PAPER, LAMBDA_MIN_RATIO, N_LAMBDAS

BOUND_TOL = 1e-11  # so that an excess of 1e-9 is the solver's, and not the bound's
PERFECT_FIT = 1e-6  # of the null loss; below it the excess is measured against this floor


def usual_parameter(loss: str, y: Floats) -> float:
    """Return the median's τ, or a tenth of y's interquartile range as γ."""
    return float(np.ptp(np.percentile(y, [25, 75])) or y.std()) / 10 if loss == "huber" else 0.5


@dataclass(frozen=True)
class Case:
    data: str
    loss: Literal["quantile", "huber", "squared"] = "quantile"
    parameter: float | None = None  # τ or γ
    l1_ratio: float = 1.0
    lam: float | None = None  # for one fit; otherwise it is a path
    n_lambdas: int = N_LAMBDAS
    lambda_min_ratio: float = LAMBDA_MIN_RATIO
    is_grouped: bool = False
    fit_intercept: bool = True
    is_nonnegative: bool = False
    n_quantiles: int = 0  # evenly spaced
    sample_size: int = 0  # one fit for each run of so many rows,
    stride: int = 0  # which start so far apart
    work: str = ""  # the kind that it is summed up under
    response: str = ""  # of a table, if the command names several

    @property
    def name(self) -> str:
        symbol = {"quantile": "τ", "huber": "γ"}.get(self.loss)
        loss = {"quantile": "median", "huber": "Huber", "squared": "least squares"}[self.loss]
        if symbol and self.parameter is not None:
            loss = f"{self.loss.replace('huber', 'Huber')} {symbol} = {self.parameter:g}"
        runs = "samples" if self.stride == self.sample_size else "windows"
        details = {  # each is named if it holds
            f"{self.n_quantiles} quantiles" if self.n_quantiles else loss: True,
            "group lasso": self.is_grouped,
            "ridge" if self.l1_ratio == 0 else f"l1_ratio {self.l1_ratio:g}": self.l1_ratio != 1,
            f"λ = {self.lam or 0:g}": self.lam is not None,
            f"{self.n_lambdas} λ": self.lam is None and self.n_lambdas != N_LAMBDAS,
            f"to {self.lambda_min_ratio:g} λmax": self.lambda_min_ratio != LAMBDA_MIN_RATIO,
            f"{runs} of {self.sample_size}": self.sample_size > 0,
            "no intercept": not self.fit_intercept,
            "β ≥ 0": self.is_nonnegative,
        }
        return f"{data.title(self.data)}: {', '.join(filter(details.get, details))}"

    def _parts(self, n: int, parameter: float) -> tuple[Part, ...]:
        if self.sample_size:
            starts = range(0, n - self.sample_size + 1, self.stride)
            return tuple((start, start + self.sample_size, parameter) for start in starts)
        return tuple((0, n, (k + 1) / (self.n_quantiles + 1)) for k in range(self.n_quantiles))

    def load(self, settings: Settings, repetition: int = 0) -> Data:
        chosen = {"response": self.response} if self.response else {}
        return data.load(
            self.data, replace(settings, options=settings.options | chosen), repetition
        )

    def problem(self, settings: Settings, repetition: int) -> Problem:
        X, y, groups, _ = self.load(settings, repetition)
        if self.is_grouped and groups is None:
            raise InputError(f"{self.data} has no groups of columns")
        model = Model(
            self.loss,
            float(usual_parameter(self.loss, y) if self.parameter is None else self.parameter),
            self.l1_ratio,
            fit_intercept=self.fit_intercept,
            lower_bounds=0.0 if self.is_nonnegative else None,
            groups=groups if self.is_grouped else None,
        )
        problem = Problem(X, y, model, np.array([self.lam]), self._parts(len(y), model.parameter))
        if self.lam is not None:
            return problem
        penalty = sncd.GroupLasso(groups) if self.is_grouped else None
        options: dict[str, Any] = AS_IN_PAPER | {
            "l1_ratio": self.l1_ratio,
            "penalty": penalty,
            "preprocess": "none",
        }
        top = sncd.fit_path(X, y, loss_of(model), n_lambdas=1, **options).lambdas[0]
        shares = np.geomspace(self.lambda_min_ratio, 1, self.n_lambdas)[::-1]  # one λ is the last
        return replace(problem, lambdas=top * shares)


def options_in(name: str) -> dict[str, Any]:
    """Read a case's name back as the values of the options that state it."""
    title, _, details = name.rpartition(": ")

    def number(pattern: str, usual: float | None) -> float | None:
        found = re.search(pattern.replace("#", r"([-+.\de]+)"), details)
        return float(found[1]) if found else usual

    loss = "huber" if "Huber" in details else "squared" if "squares" in details else "quantile"
    return {
        "datasets": title,
        "loss": loss,
        "tau": number("τ = #", 0.5 if "median" in details else None),
        "gamma": number("γ = #", None),
        "l1_ratio": number("l1_ratio #", 0.0 if "ridge" in details else 1.0),
        "lam": number("λ = #", None),
        "n_lambdas": number(", # λ", N_LAMBDAS),
        "lambda_min_ratio": number("to # λmax", LAMBDA_MIN_RATIO),
        "groups": "group lasso" in details,
    }


class Judge:
    """Scores answers with the plain objective, against dual bounds that plain NumPy has checked."""

    def __init__(self, problem: Problem) -> None:
        self._each = problem.each()
        self._null_loss = losses(problem.model, problem.y - np.median(problem.y)).mean()

    @cached_property
    def _bounds(self) -> Floats:
        """They are found only when there is an answer to score, since they can take far longer than the time limit."""
        with warnings.catch_warnings(action="ignore"):  # a bound that is less tight is still one
            return np.concatenate(
                [
                    checked_bounds(p.X, p.y, p.model, p.lambdas, "none", tol=BOUND_TOL)
                    for p in self._each
                ]
            )

    def worst_and_median(self, answer: Floats) -> tuple[float, float]:
        """Sum up the excess over all fits. It is infinite for an answer that the problem does not allow."""
        if not self._each[0].model.fit_intercept and answer[:, 0].any():
            return np.inf, np.inf
        with np.errstate(over="ignore", invalid="ignore"):
            values = [
                objective(p.X, p.y, p.model, p.lambdas, Fit(rows[:, 0], rows[:, 1:], np.zeros(1)))
                for p, rows in zip(self._each, np.split(answer, len(self._each)), strict=True)
            ]
            units = np.maximum(self._bounds, PERFECT_FIT * self._null_loss)
            excess = (np.concatenate(values) - self._bounds) / units
        excess[np.isnan(excess)] = np.inf
        return float(excess.max()), float(np.median(excess))
