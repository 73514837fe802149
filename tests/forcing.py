"""Send a small problem to each method, and check that the method ran."""

from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import sncd
from sncd.exact.router import cheapest, forced
from sncd.path.variants import fit_exactly

SPARSE_ONLY = ("gram sweeps", "row sweeps")
DENSE_ONLY = ("row screening", "ridge newton")


@contextmanager
def few_screened_rows():
    """Let row screening leave rows out of a problem of any size."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sncd.exact.row_screening.method.LEAST_ROWS", 2)
        patch.setattr("sncd.exact.row_screening.method.LEAST_ROWS_PER_COLUMN", 1)
        patch.setattr("sncd.exact.row_screening.method.MOST_SHARE", 1.0)
        yield


def spy(monkeypatch, owner, name, action=lambda: None):
    calls, original = [], getattr(owner, name)

    def wrapper(*arguments):
        calls.append(action())
        return original(*arguments)

    monkeypatch.setattr(owner, name, wrapper)
    return calls


def fit_by(method, X, y, loss, **options):
    """Require that the method finishes every λ that the null fit does not settle."""
    path = fit_exactly(X, y, loss, forced(method), **options)[0]
    assert set(path.methods[path.n_nonzero > path.n_nonzero[0]]) | {path.methods[-1]} == {method}
    return path


def refit(case, path, choose, **options):
    def fit(X, y, loss, **settings):
        found, fitter = fit_exactly(X, y, loss, choose, **settings)
        fitters.append(fitter)
        return found

    fitters = []
    case = replace(case, loss=path.loss)  # with the γ that was chosen for it
    return case.fit(fit, lambdas=path.lambdas, **options), fitters[0]


def by_method(method, case, path):
    """Return None if the method applies at no λ. Others take over where it fails."""
    offers = []

    def choose(estimates):
        offers.append(method in estimates)
        return forced(method)(estimates)

    takes_sparse = method not in DENSE_ONLY or (
        method == "row screening" and isinstance(case.loss, sncd.Huber)
    )
    is_sparse = method in SPARSE_ONLY or (case.as_sparse and takes_sparse)
    with few_screened_rows():
        found, fitter = refit(replace(case, as_sparse=is_sparse), path, choose)
    ran = [turn.method for turn in fitter.exact.turns]
    if not (ran or path.lambdas.any()):  # dependent columns at λ = 0 get a solver of their own
        return None
    assert any(offers) == (method in ran)
    return found if any(offers) else None


def at_random(seed):
    """Choose any method, and stop it at any point."""
    rng = np.random.default_rng(seed)

    def choose(estimates):
        names = (
            sorted(set(estimates) - {"primal-dual", "proximal", "orthogonal", "sequential lasso"})
            if rng.random() < 0.9
            else []
        )
        name = rng.choice(names or sorted(estimates))
        return name, min(estimates[name], 1e9) * 10 ** rng.uniform(-1.5, 0.7)

    return choose


def handovers(case, path):
    with few_screened_rows():
        return refit(case, path, at_random(case.X.size))[0]


def reduced(case, path):
    """Take the reductions that only large data earns."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sncd.problem.blocks.LARGE", 0)
        patch.setattr("sncd.inputs.storage.SMALL", 0)
        patch.setattr("sncd.problem.merging.LEAST_ROWS", 0)
        patch.setattr("sncd.problem.compression.LEAST_SAVING", 0)
        patch.setattr("sncd.problem.compression.WEAK_SHARE", np.inf)
        patch.setattr("sncd.problem.structure.ELIMINATION_COST", 0)
        smooth = isinstance(case.loss, sncd.Squared)
        return refit(case, path, cheapest if smooth or case.X.size % 2 else forced("interior"))[0]


def started(case, path):
    """Start from the same solutions, put at other λ and spoiled."""
    spoiled = replace(path, coefs=0.9 * path.coefs[::-1])
    return refit(case, path, cheapest, start=spoiled)[0]


METHODS = (
    "interior",
    "band",
    "row screening",
    "ridge newton",
    "gram sweeps",
    "row sweeps",
    "group sweeps",
    "primal-dual",
    "proximal",
    "orthogonal",
    "sequential lasso",
)
FORCED = {method: partial(by_method, method) for method in METHODS}
FORCED |= {fit.__name__: fit for fit in (handovers, reduced, started)}
