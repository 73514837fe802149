"""Seeded test problems, and their translation for the references in `baselines`."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

import sncd
from baselines import Model, column_scales, objective
from baselines.reference import solve_reference

LOSSES = [sncd.Quantile(0.3), sncd.Huber(0.2), sncd.Squared()]


def regression(n=60, p=12, seed=0):
    rng = np.random.default_rng(seed)
    X = (rng.standard_normal((n, p)) + 0.5 * rng.standard_normal((n, 1))) * rng.uniform(
        0.5, 3, p
    ) + 1
    beta = np.zeros(p)
    beta[:4] = [2, -1.5, 1, -0.5][:p]
    return X, 3 + X @ beta + rng.standard_t(4, n)


def model_of(
    X,
    path,
    preprocess="standardize",
    sample_weight=None,
    penalty_factor=None,
    fit_intercept=True,
    lower_bounds=None,
    upper_bounds=None,
    penalty=None,
    **_,
):
    loss = path.loss
    name = type(loss).__name__.lower()
    parameter = getattr(loss, "tau", getattr(loss, "gamma", 1.0))
    weights = None if sample_weight is None else np.asarray(sample_weight, float)
    factor = None if penalty_factor is None else np.asarray(penalty_factor, float)
    scales = column_scales(X, preprocess, weights)
    bounds = {"lower_bounds": lower_bounds, "upper_bounds": upper_bounds}
    if isinstance(penalty, sncd.GroupLasso):
        bounds["groups"] = np.unique(penalty.labels, return_inverse=True)[1]
    ratio = path.l1_ratio
    if ratio < 1 and path.y_scale != 1:  # the same two terms, in the paper's form
        total = ratio + (1 - ratio) / path.y_scale
        ratio, factor = ratio / total, total * (np.ones(X.shape[1]) if factor is None else factor)
    return Model(name, parameter, ratio, factor, weights, scales, fit_intercept, **bounds)


def excess(X, y, path, **options):
    return excesses(X, y, {"only": path}, **options)["only"]


def excesses(X, y, paths, **options):
    """Return (ours − reference) / reference for paths on one grid. The floor is for a perfect fit."""
    first = next(iter(paths.values()))
    model, lambdas = model_of(X, first, **options), first.lambdas
    reference = objective(X, y, model, lambdas, solve_reference(X, y, model, lambdas))
    size = np.abs(y - np.median(y) * model.fit_intercept).mean()
    if size <= 1e-15 * np.abs(y).max():  # constant, but for rounding
        size = np.abs(y).max() if size else 1.0
    scale = np.maximum(reference, 1e-4 * (size**2 if model.loss == "squared" else size))
    return {k: (objective(X, y, model, lambdas, v) - reference) / scale for k, v in paths.items()}


def assert_optimal(X, y, loss, **options):
    """Fit, and require a certificate, agreement with the reference and untouched inputs."""
    X_before, y_before = X.copy(), y.copy()
    path = sncd.fit_path(X, y, loss, **{"n_lambdas": 6} | options)
    assert path.converged.all()
    assert path.gaps.max() <= 1e-9
    assert np.abs(excess(X, y, path, **options)).max() <= 1e-8
    np.testing.assert_array_equal(X, X_before)
    np.testing.assert_array_equal(y, y_before)
    return path


@dataclass
class Case:
    X: np.ndarray
    y: np.ndarray
    loss: object
    options: dict
    as_sparse: bool
    kinds: tuple

    def fit(self, function=sncd.fit_path, **overrides):
        X = sparse.csr_array(self.X) if self.as_sparse else self.X
        return function(X, self.y, self.loss, **self.options | overrides)


def awkward_case(seed):
    """Draw a problem that mixes the kinds of degeneracy that trap active-set methods."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    n = pick(2, 3, 5, 8, 12, 20, 20, 35, 35, 60, 100, 500)
    p = pick(1, 2, 3, 5, 8, 15, 30, 70) if n < 500 else pick(1, 3, 8, 15)
    design = pick("normal", "correlated", "genotype", "dummies", "binary", "heavy", "low rank")
    X = _design(rng, design, n, p)
    flaw = pick(
        "none", "none", "duplicate columns", "constant column", "duplicate rows", "collinear"
    )
    if flaw == "duplicate columns":
        X = X[:, rng.integers(p, size=p)] * rng.choice([1, 1, -1, 2], p)
    elif flaw == "constant column":
        X[:, rng.integers(p)] = pick(0.0, 1.0, 0.1)
    elif flaw == "collinear" and p > 2:
        X[:, -1] = X[:, 0] - X[:, 1]

    signal = X @ (rng.integers(-3, 4, p) * (rng.random(p) < max(0.3, 1 / p)))
    noise = rng.standard_t(3, n)
    responses = {
        "continuous": signal + noise,
        "integer": np.round(signal + noise),
        "binary": (signal + noise > 0).astype(float),
        "mostly zero": np.where(rng.random(n) < 0.75, 0.0, np.abs(signal + noise)),
        "perfect": signal + 1.0,
        "outliers": signal + noise * np.where(rng.random(n) < 0.1, 1e4, 1),
        "constant": np.full(n, 2.5),
    }
    response = pick("continuous", "integer", "integer", *responses)
    y = responses[response]
    if flaw == "duplicate rows":
        rows = rng.integers(max(2, n // 2), size=n)
        X, y = X[rows], y[rows]

    unit = pick(1, 1, 1, 1e-8, 1e8, 1e-3, 1e3)
    tau = pick(0.5, 0.5, 0.25, 0.9, 0.001, 0.999, 0.02, rng.uniform(0.05, 0.95))
    huber = sncd.Huber(pick(None, unit * 1e-3, unit * 0.1, unit * 1.0, unit * 100.0))
    loss = pick(
        sncd.Quantile(tau), sncd.Quantile(tau), sncd.Quantile(tau), huber, huber, sncd.Squared()
    )
    options = {
        "l1_ratio": pick(1, 1, 1, 0.9, 0.5, 0.05, 0),
        "n_lambdas": 4,
        "lambda_min_ratio": pick(0.05, 0.3, 1e-3),
        "preprocess": pick("standardize", "standardize", "rescale", "none"),
        "screening": pick("adaptive", "adaptive", "strong", "none"),
        "fit_intercept": pick(True, True, True, False),
    }
    if rng.random() < 0.3:
        scale = unit if isinstance(loss, sncd.Squared) else 1.0
        options["lambdas"] = scale * np.array(
            pick([0.0], [1e-4], [0.01], [0.1, 0.0], [0.003, 0.2, 0.02])
        )
    if rng.random() < 0.2:
        options["penalty_factor"] = rng.choice([0, 0.1, 1, 1, 1, 5, np.inf], p)
    if rng.random() < 0.25:
        options["sample_weight"] = pick(rng.integers(0, 4, n), rng.exponential(1, n)) + (
            np.arange(n) == 0
        )
    return Case(X, unit * y, loss, options, rng.random() < 0.2, (design, flaw, response, unit))


def bounded_case(seed):
    """Add bounds of every kind, most of a size that binds, and some where whole numbers tie."""
    case, rng = awkward_case(seed), np.random.default_rng([seed, 1])
    p, unit = case.X.shape[1], case.kinds[-1]
    sizes = unit * rng.choice([0, 0.05, 0.5, 1, 1, 2, 1e6, np.inf], (2, p))
    is_kept = np.isfinite(case.options.get("penalty_factor", 1))
    shifts = unit * is_kept * np.random.default_rng([seed, 2]).choice([-1, 0, 0, 0.3, 2], p)
    styles = {
        "positive": (0.0, None),
        "negative": (None, 0.0),
        "box": (-unit, 0.3 * unit),
        "mixed": (-sizes[0], sizes[1]),
        "shifted": (shifts - sizes[0], shifts + sizes[1]),
    }
    style = rng.choice([*styles, "positive", "mixed", "shifted"])
    case.options["lower_bounds"], case.options["upper_bounds"] = styles[style]
    case.kinds = (style, *case.kinds)
    return case


def grouped_case(seed):
    """Add groups: scattered or in runs, from single columns to one group of all."""
    case, rng = awkward_case(seed), np.random.default_rng([seed, 3])
    p = case.X.shape[1]
    labels = rng.integers(max(1, p // rng.choice([1, 2, 3, 5, 12])), size=p)
    labels = np.sort(labels) if rng.random() < 0.5 else labels
    if "penalty_factor" in case.options:
        case.options["penalty_factor"] = case.options["penalty_factor"][labels]
    case.options["penalty"] = sncd.GroupLasso(labels)
    case.options["l1_ratio"] = case.options["l1_ratio"] or 1
    return case


def _design(rng, kind, n, p):
    normal = rng.standard_normal((n, p))
    if kind == "correlated":
        return 0.1 * normal + rng.standard_normal((n, 1))
    if kind == "genotype":
        return rng.binomial(2, rng.uniform(0.05, 0.5, p), (n, p)).astype(float)
    if kind == "dummies":
        return np.eye(p)[rng.integers(p, size=n)]
    if kind == "binary":
        return (normal > 0).astype(float)
    if kind == "heavy":
        return rng.standard_t(2, (n, p))
    if kind == "low rank":
        return (rng.integers(-2, 3, (n, 3)) @ rng.integers(-2, 3, (3, p))).astype(float)
    return normal


def three_signals(n=300, p=6, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    return X, X[:, :3] @ [2, -1, 0.5] + rng.standard_normal(n)


def labelled_table(n, n_numbers, levels, seed=0):
    """Return sparse X with numbers, then a dummy for every level of each categorical variable; some levels are rare."""
    rng = np.random.default_rng(seed)
    blocks = [sparse.csc_array(rng.standard_normal((n, n_numbers)))]
    for count in levels:
        codes = (count * rng.random(n) ** 2).astype(int)
        blocks.append(sparse.csc_array((np.ones(n), (np.arange(n), codes)), (n, count)))
    X = sparse.hstack(blocks, format="csc")
    return X, X @ rng.standard_normal(X.shape[1]) + rng.standard_t(3, n)
