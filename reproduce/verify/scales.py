"""When a fit is far from optimal, see whether it solves the problem under another tool's conventions."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import sncd
from baselines import Fit
from baselines.model import Floats
from reproduce.harness.render import scientific
from reproduce.verify.statement import LOSSES, PREPROCESSING, Statement, loss_named
from sncd.losses import Loss

TAU_STEPS = (0.25, 0.1, 0.05, 0.025, 0.01)  # of which a chosen τ is usually a multiple
ON_THE_FIT = 1e-7  # deviations of y
N_TRIED = 4  # values of λ
LARGE_D = 1e-3  # below this, a solver's own tolerance is cause enough
EXPLAINED = 0.05  # an explanation leaves at most this share of D, and of the optimum


def explain(
    stated: Statement, tool: str | None, lambdas: Floats, fit: Fit, D: Floats
) -> str | None:
    """Return one sentence, or None if D is small. `stated` and `lambdas` are as the user gave them."""
    spread = np.argsort(lambdas)[np.linspace(0, len(D) - 1, N_TRIED).astype(int)]
    tried = np.unique([*spread, np.argmax(D)])

    def worst(statement: Statement, factor: float) -> float:
        fits = factor * lambdas[tried], fit.intercepts[tried], fit.coefs[tried]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = sncd.certify(
                statement.X, statement.y, statement.loss, *fits, **statement.options()
            )
        return float(found.excess.max())

    enough = EXPLAINED * min(1.0, D.max())
    causes = []
    for changes, statement, factor in _readings(stated, tool, _likely_taus(stated, fit)):
        if changes and (left := worst(statement, factor)) <= enough:
            causes.append((left, changes))
    if not causes:
        return (
            "No other usual scale of λ or of the columns explains this D, and no other τ or loss."
            if D.max() > LARGE_D
            else None
        )
    least = max(1e-9, min(causes)[0])
    left, changes = min(
        (cause for cause in causes if cause[0] <= 2 * least), key=lambda cause: len(cause[1])
    )
    return f"With {' and '.join(changes)}, D falls to about {scientific(max(0.0, left))}."


def _likely_taus(stated: Statement, fit: Fit) -> list[float]:
    """At a quantile's optimum, a share τ of the rows lies below the fit, give or take those on it."""
    residuals = stated.y - fit.intercepts[0] - stated.X @ fit.coefs[0]
    signs = np.sign(residuals) * (np.abs(residuals) > ON_THE_FIT * stated.y.std())
    share = float(np.average((1 - signs) / 2, weights=stated.sample_weight))
    near = [round(round(share / step) * step, 3) for step in TAU_STEPS]
    return [tau for tau in dict.fromkeys(near) if 0 < tau < 1]


def _readings(
    stated: Statement, tool: str | None, taus: list[float]
) -> Iterator[tuple[list[str], Statement, float]]:
    """Yield what would have to change, the problem then, and the factor on λ."""
    for scaling in PREPROCESSING:
        scaled = replace(stated, preprocess=scaling)
        changes = [f"--preprocess {scaling}"] if scaling != stated.preprocess else []
        for name in LOSSES:
            is_stated = name == type(stated.loss).__name__.lower()
            if not is_stated and scaling == "rescale":
                continue
            other = scaled if is_stated else replace(scaled, loss=loss_named(name)).settled()
            more = changes if is_stated else [f"--loss {name}", *changes]
            yield more, *other.as_meant_by(tool)
            if name == "squared" and tool != "glmnet":
                yield ["--from glmnet", *changes], *other.as_meant_by("glmnet")
        for tau in taus if isinstance(stated.loss, sncd.Quantile) else ():
            other = replace(scaled, loss=sncd.Quantile(tau))
            yield [f"--tau {tau:g}", *changes], *other.as_meant_by(tool)
        if tool != "quantreg" and isinstance(stated.loss, sncd.Quantile):
            yield (
                ["λ divided by 2n (as --from quantreg reads it)", *changes],
                *scaled.as_meant_by("quantreg"),
            )
        ours, scale = scaled.as_meant_by(tool)
        for words, factor in _factors(stated.loss, len(stated.y)):
            yield [words, *changes], ours, scale * factor
        if tool == "quantreg":
            yield ["λ on our scale (without --from)", *changes], scaled, 1.0


def _factors(loss: Loss, n: int) -> Iterator[tuple[str, float]]:
    yield from (("λ divided by 2", 0.5), ("λ times 2", 2.0))
    yield "λ divided by n (the loss is a sum, not a mean)", 1 / n
    if not isinstance(loss, sncd.Quantile):
        yield "λ divided by 2n", 1 / (2 * n)
    if isinstance(loss, sncd.Huber) and loss.gamma:
        yield "λ divided by γ (the usual Huber loss is γ times ours)", 1 / loss.gamma
