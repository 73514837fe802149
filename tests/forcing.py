"""Send a small problem to each method, and check that the method ran."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import sncd
from sncd._solve.route.choice import cheapest, forced
from sncd._variants import fit_exactly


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
        found, route = fit_exactly(X, y, loss, choose, **settings)
        routes.append(route)
        return found

    routes = []
    return case.fit(fit, lambdas=path.lambdas, **options), routes[0]


def by_method(method, case, path):
    """Return None if the method applies at no λ. Others take over where it fails."""
    offers = []

    def choose(bids, level):
        offers.append(method in bids and level < math.inf)
        return forced(method)(bids, level)

    found, route = refit(
        replace(case, as_sparse=case.as_sparse or "sweeps" in method), path, choose
    )
    # Wide ridge has a route of its own, and so has a wide group.
    is_rotated = case.options.get("l1_ratio") == 0 or "penalty" in case.options
    assert is_rotated or any(offers) == (method in [stint.method for stint in route.stints])
    return found if any(offers) else None


def at_random(seed):
    """Choose any method, and stop it at any point."""
    rng = np.random.default_rng(seed)

    def choose(bids, level):
        names = (
            sorted(set(bids) - {"primal-dual", "proximal", "orthogonal"})
            if rng.random() < 0.9
            else []
        )
        name = rng.choice(names or sorted(bids))
        return name, bids[name] * 10 ** rng.uniform(-1.5, 0.7)

    return choose


def handovers(case, path):
    return refit(case, path, at_random(case.X.size))[0]


def reduced(case, path):
    """Take the reductions that only large data earns."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sncd._problem.blocks.LARGE", 0)
        patch.setattr("sncd._input.storage.SMALL", 0)
        patch.setattr("sncd._problem.merging.LEAST_ROWS", 0)
        patch.setattr("sncd._problem.compression.LEAST_SAVING", 0)
        patch.setattr("sncd._problem.compression.WEAK_SHARE", np.inf)
        patch.setattr("sncd._problem.structure.ELIMINATION_COST", 0)
        smooth = isinstance(case.loss, sncd.Squared)
        return refit(case, path, cheapest if smooth or case.X.size % 2 else forced("interior"))[0]


def started(case, path):
    """Start from the same solutions, put at other λ and spoiled."""
    spoiled = replace(path, coefs=0.9 * path.coefs[::-1])
    return refit(case, path, cheapest, start=spoiled)[0]


METHODS = ("interior", "band", "gram sweeps", "row sweeps", "primal-dual", "proximal", "orthogonal")
FORCED = {method: partial(by_method, method) for method in METHODS}
FORCED |= {fit.__name__: fit for fit in (handovers, reduced, started)}
