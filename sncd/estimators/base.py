"""What the scikit-learn estimators share."""

import inspect
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import partial
from numbers import Integral, Real
from typing import Any, ClassVar, Self

import numpy as np
from sklearn import exceptions, get_config
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import d2_pinball_score
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
    process_routing,
)
from sklearn.utils.validation import check_is_fitted

from sncd.compiled.arrays import Floats
from sncd.cv.choosing import Wording, check_scheme, validate
from sncd.cv.folds import DEFAULT_FOLDS
from sncd.cv.result import CHOICES
from sncd.cv.search import Scheme
from sncd.estimators.dependence import warn_if_dependent
from sncd.estimators.rows import check_new_rows, check_training_rows
from sncd.exceptions import ConvergenceWarning
from sncd.inputs.checks import check_choice, check_count, check_flag, check_number
from sncd.inputs.data import Data, check_numbers
from sncd.inputs.frames import matched_by_index
from sncd.losses import Huber, Loss, Quantile
from sncd.output.messages import counted
from sncd.output.pickles import stamped, unstamped
from sncd.path.fit import _check_problem, warn_if_unconverged
from sncd.path.fitter import Fits, Fitter
from sncd.path.quantiles import fit_in_turn, uncrossed
from sncd.path.result import Path
from sncd.path.running import run
from sncd.path.small_fits import fit_if_small
from sncd.penalties import Penalty
from sncd.problem.options import (
    AUTO,
    Options,
    check_lambdas,
    check_number_or_auto,
    check_options,
    check_ratio,
)

IMPLIED_BEFORE = {"sort_predictions": False, "y_scale": 1.0}  # where that is not today's default


@dataclass(kw_only=True, eq=False, repr=False)
class PathParameters:
    """The options of `fit_path` that the elastic-net estimators pass on."""

    fit_intercept: bool = Options.fit_intercept
    preprocess: str = "none"
    penalty_factor: Any = Options.penalty_factor
    solver: str = Options.solver
    tol: float | None = Options.tol
    max_iter: int | None = Options.max_iter
    positive: bool = False
    lower_bounds: Any = Options.lower_bounds
    upper_bounds: Any = Options.upper_bounds
    penalty: Penalty | None = Options.penalty
    y_scale: float | str = Options.y_scale


class EstimatorConvergenceWarning(ConvergenceWarning, exceptions.ConvergenceWarning):
    """Caught by a filter on either library's warning."""


WORDING = Wording("alphas", "alpha_min_ratio", EstimatorConvergenceWarning)


class LinearModel(RegressorMixin, BaseEstimator):
    """One linear fit per loss. Fitted attributes gain a leading axis if the losses are a list."""

    warm_start = False

    def _losses(self) -> tuple[list[Loss], bool]:
        """Return the losses, and whether they were given as a list."""
        raise NotImplementedError

    def _path_options(self) -> dict[str, Any]:
        return {option.name: getattr(self, option.name) for option in fields(PathParameters)}

    def _check_inputs(
        self, X: Any, y: Any, sample_weight: Any, **options: Any
    ) -> tuple[Data, list[Loss], Options]:
        losses = self._losses()[0]
        options = self._path_options() | options
        y, sample_weight = matched_by_index(X, y=y, sample_weight=sample_weight)
        matrix, response, self._columns = check_training_rows(self, X, y)
        is_positive = check_flag("positive", options.pop("positive", False))
        if is_positive:
            given = check_options(
                matrix.shape[1], self._columns, lower_bounds=options["lower_bounds"]
            )
            options["lower_bounds"] = np.maximum(given.given_bounds(matrix.shape[1])[0], 0.0)
        data, loss, checked = _check_problem(
            matrix, self._columns, response, losses[0], sample_weight, options
        )
        return data, [loss, *losses[1:]], checked

    def _starts(self, count: int, p: int, alphas: Any) -> list[Fits | None]:
        """With `warm_start`, return `coef_` for each loss, if it has this fit's shape.

        One that was set by hand may come without the other attributes, and is taken to be at `alphas`.
        """
        coefs = getattr(self, "coef_", None)
        if not check_flag("warm_start", self.warm_start) or coefs is None:
            return [None] * count
        coefs = np.atleast_2d(check_numbers("coef_", coefs, None)).astype(np.float64)
        if coefs.shape != (count, p):
            return [None] * count
        given = (getattr(self, "alpha_", None), alphas), (getattr(self, "intercept_", None), 0.0)
        fits = (np.resize(default if v is None else v, (count, 1)) for v, default in given)
        return [Fits(*fit) for fit in zip(*fits, coefs[:, None], strict=True)]

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the parameters, as in scikit-learn.

        Parameters
        ----------
        deep : bool, default=True
            Whether to add those of the penalty, such as ``penalty__a``.

        Returns
        -------
        dict
            Each parameter by name.
        """
        parameters = super().get_params(deep)
        if deep and isinstance(penalty := parameters.get("penalty"), Penalty):
            parameters |= {f"penalty__{name}": value for name, value in vars(penalty).items()}
        return parameters

    def set_params(self, **params: Any) -> Self:
        """Set parameters, as in scikit-learn.

        Parameters
        ----------
        **params
            New values. One such as ``penalty__a`` replaces the penalty by a changed copy.

        Returns
        -------
        self
            The estimator.
        """
        nested = {name: params.pop(name) for name in list(params) if name.startswith("penalty__")}
        super().set_params(**params)
        penalty = getattr(self, "penalty", None)
        known = self.get_params() if nested else {}
        for name, value in nested.items():
            if name not in known or not isinstance(penalty, Penalty):
                raise ValueError(f"Invalid parameter {name!r} for the penalty {penalty!r}")
            penalty = replace(penalty, **{name.removeprefix("penalty__"): value})
            super().set_params(penalty=penalty)
        return self

    def _store(self, **values: list[Any]) -> None:
        is_list = self._losses()[1]
        for name, per_loss in values.items():
            setattr(self, name, np.array(per_loss) if is_list else per_loss[0])

    def _store_solutions(
        self, data: Data, options: Options, chosen: list[tuple[Path, int]]
    ) -> None:
        if any(len(path.lambdas) == 0 for path, _ in chosen):
            raise ValueError(
                f"solver={chosen[0][0].solver!r} diverged at this alpha: use solver='auto'"
            )
        self._store(
            coef_=[path.coefs[k].copy() for path, k in chosen],
            intercept_=[float(path.intercepts[k]) for path, k in chosen],
            dual_gap_=[float(path.gaps[k]) for path, k in chosen],
            n_iter_=[max(1, int(path.n_iter[k])) for path, k in chosen],
            alpha_=[float(path.lambdas[k]) for path, k in chosen],
        )
        if isinstance(chosen[0][0].loss, Huber):
            self.gamma_ = chosen[0][0].loss.gamma
        warn_if_dependent(data, options, min(path.lambdas[k] for path, k in chosen))

    def predict(self, X: Any) -> Floats:
        """Predict with the fitted coefficients.

        Parameters
        ----------
        X : array-like, table or sparse matrix of shape (n, p)
            New rows, with the columns of the fit.

        Returns
        -------
        ndarray of shape (n,)
            The predictions.
        """
        check_is_fitted(self, "coef_")
        matrix = check_new_rows(self, X, getattr(self, "_columns", None))
        return matrix @ self.coef_.T + self.intercept_

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Score the predictions; 1 is perfect.

        Parameters
        ----------
        X : array-like, table or sparse matrix of shape (n, p)
            The features.
        y : array-like of shape (n,)
            The true response.
        sample_weight : array-like of shape (n,), optional
            The rows' weights.

        Returns
        -------
        float
            R².
        """
        return super().score(X, *matched_by_index(X, y=y, sample_weight=sample_weight))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return stamped(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A parameter that is newer than the pickle takes the value that was then implied."""
        parameters = inspect.signature(type(self)).parameters.values()
        defaults = {one.name: one.default for one in parameters if one.default is not one.empty}
        defaults |= {name: value for name, value in IMPLIED_BEFORE.items() if name in defaults}
        super().__setstate__(defaults | unstamped(state))


class FixedAlphaModel(LinearModel):
    alpha: Any
    l1_ratio: Any
    _takes_auto = True

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Find the exact optimum at `alpha`.

        Parameters
        ----------
        X : array-like, table or sparse matrix of shape (n, p)
            The features.
        y : array-like of shape (n,)
            The response.
        sample_weight : array-like of shape (n,), optional
            An integer weight is the same as repeating the row.

        Returns
        -------
        self
            The fitted estimator.
        """
        is_automatic = self._takes_auto and isinstance(self.alpha, str)
        if is_automatic:
            check_number_or_auto("alpha", self.alpha)
        alphas = [] if is_automatic else self._per_loss("alpha")
        ratios = self._per_loss("l1_ratio", at_most=1)
        data, losses, options = self._check_inputs(X, y, sample_weight, lambdas=alphas[:1] or 1.0)
        self._check_together(options)
        if is_automatic:
            alphas = _automatic_alphas(data, losses, ratios, options)
        starts = self._starts(len(losses), data.X.shape[1], alphas)
        paths: dict[int, Path] = {}
        penalties = list(zip(alphas, ratios, strict=True))
        for alpha, ratio in dict.fromkeys(penalties):  # fits with one penalty start from each other
            group = [i for i, penalty in enumerate(penalties) if penalty == (alpha, ratio)]
            fit = partial(fit_in_turn, [losses[i] for i in group], [starts[i] for i in group])
            own = replace(options, lambdas=np.array([alpha]), l1_ratio=ratio)
            is_alone = len(losses) == 1 and starts[0] is None
            small = fit_if_small(data, losses[0], own) if is_alone else None
            found = [small] if small else run(data, own, fit)
            paths.update(zip(group, found, strict=True))
        for path in paths.values():
            warn_if_unconverged(path, options, category=EstimatorConvergenceWarning)
        self._store_solutions(data, options, [(paths[i], 0) for i in range(len(losses))])
        self._finish(data, replace(options, l1_ratio=ratios[0]))
        return self

    def _per_loss(self, name: str, at_most: float | None = None) -> list[float]:
        losses, is_list = self._losses()
        given = getattr(self, name)
        values = list(given) if is_list and np.ndim(given) == 1 else [given] * len(losses)
        if len(values) != len(losses):
            raise ValueError(
                f"{name} has {counted(len(values), 'value')}, but quantile has {len(losses)}"
            )
        return [check_number(name, value, at_least=0, at_most=at_most) for value in values]

    def _check_together(self, options: Options) -> None:
        """A subclass may refuse a combination of parameters before any work."""

    def _finish(self, data: Data, options: Options) -> None:
        """A subclass may touch up the stored fit."""


def _automatic_alphas(
    data: Data, losses: list[Loss], ratios: list[float], options: Options
) -> list[float]:
    """Quantiles with one `l1_ratio` share an alpha, so that each fit can start from its neighbour."""
    loss = Quantile(0.5) if isinstance(losses[0], Quantile) else losses[0]
    work = partial(Fitter.moderate_lambda, loss=loss)
    alphas = {ratio: run(data, replace(options, l1_ratio=ratio), work) for ratio in set(ratios)}
    return [alphas[ratio] for ratio in ratios]


@dataclass(kw_only=True, eq=False, repr=False)
class CrossValidatedModel(LinearModel, PathParameters):
    l1_ratio: Any = Options.l1_ratio
    alphas: Any = None
    n_alphas: int = Options.n_lambdas
    alpha_min_ratio: float | str = AUTO
    cv: Any = DEFAULT_FOLDS
    scoring: str = "loss"
    rule: str = "min"
    n_jobs: int | None = None
    random_state: Any = None
    warm_start: bool = False
    progress: bool = False

    __metadata_request__fit: ClassVar = {
        "groups": False
    }  # a splitter that needs them asks for itself

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, **params: Any
    ) -> Self:
        """Choose the penalty by cross-validation, and keep the fit on all rows there.

        Parameters
        ----------
        X : array-like, table or sparse matrix of shape (n, p)
            The features.
        y : array-like of shape (n,)
            The response.
        sample_weight : array-like of shape (n,), optional
            Weights for both fitting and scoring.
        groups : array-like of shape (n,), optional
            Rows of a group stay in one fold, as in `cross_validate`.
        **params
            Passed to the splitter, under scikit-learn's metadata routing.

        Returns
        -------
        self
            The fitted estimator.
        """
        rule = check_choice("rule", self.rule, CHOICES)
        ratios = [
            check_number("l1_ratio", ratio, at_least=0, at_most=1)
            for ratio in _as_list("l1_ratio", self.l1_ratio)
        ]
        data, losses, options = self._check_inputs(X, y, sample_weight, **self._grid_options())
        _, cv, groups = matched_by_index(X, y=y, cv=self.cv, groups=groups)
        scheme = self._scheme(data, options, cv, groups, params | {"sample_weight": sample_weight})
        starts = self._starts(len(losses), data.X.shape[1], 0.0)
        tasks = [
            (loss, replace(options, start=start))
            for loss, start in zip(losses, starts, strict=True)
        ]
        found = validate(data, tasks, ratios, scheme, WORDING, self._shares_alpha())
        results = [own for own, _ in found]
        chosen = [(own.path, own.path.index(curve._chosen_lambda(rule))) for own, curve in found]
        self._store_solutions(data, options, chosen)
        self._store(
            l1_ratio_=[cv.path.l1_ratio for cv in results],
            alphas_=[cv.path.lambdas for cv in results],
            cv_mean_=[cv.mean for cv in results],
            cv_se_=[cv.se for cv in results],
        )
        return self

    def _shares_alpha(self) -> bool:
        return False

    def _grid_options(self) -> dict[str, Any]:
        ratio = {"lambda_min_ratio": check_ratio("alpha_min_ratio", self.alpha_min_ratio)}
        if self.alphas is None:
            return ratio | {"n_lambdas": check_count("n_alphas", self.n_alphas, 1)}
        if isinstance(self.alphas, Integral) and int(self.alphas) > 1:
            return ratio | {"n_lambdas": self.alphas}
        return {"lambdas": check_lambdas("alphas", self.alphas)}

    def _scheme(
        self, data: Data, options: Options, cv: Any, groups: Any, metadata: dict[str, Any]
    ) -> Scheme:
        """Draw the folds once, so that every loss and l1_ratio meets the same ones."""
        seed = self.random_state
        for_splitter = {"groups": groups}
        if get_config()["enable_metadata_routing"]:
            if not (_is_splitter(cv) and get_routing_for_object(cv).consumes("split", ["groups"])):
                for_splitter = {}
            given = {name: v for name, v in (metadata | for_splitter).items() if v is not None}
            routed = process_routing(self, "fit", **given)
            for_splitter = routed.splitter.split if _is_splitter(cv) else {}
        elif unknown := set(metadata) - {"sample_weight"}:
            raise TypeError(f"fit takes {min(unknown)!r} only if enable_metadata_routing is set")
        if _is_splitter(cv):
            cv = cv.split(data.X, data.response, **for_splitter)
            groups = None
        if isinstance(seed, np.random.Generator | np.random.RandomState):
            seed = int(seed.random() * 2**32)
        cv = list(cv) if isinstance(cv, Iterator) else cv
        return check_scheme(
            data, options, cv, groups, seed, self.scoring, self.n_jobs, self.progress
        )

    def get_metadata_routing(self) -> MetadataRouter:
        """Tell scikit-learn that `fit` passes metadata on to the splitter.

        Returns
        -------
        sklearn.utils.metadata_routing.MetadataRouter
            The routing of this estimator.
        """
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        if _is_splitter(self.cv):
            mapping = MethodMapping().add(caller="fit", callee="split")
            router.add(splitter=self.cv, method_mapping=mapping)
        return router


class QuantileMixin(LinearModel):
    quantile: Any
    sort_predictions: bool

    def _losses(self) -> tuple[list[Loss], bool]:
        check_flag("sort_predictions", self.sort_predictions)
        taus = [
            check_number("quantile", tau, above=0, below=1)
            for tau in _as_list("quantile", self.quantile)
        ]
        return [Quantile(tau) for tau in taus], not isinstance(self.quantile, Real)

    def predict(self, X: Any) -> Floats:
        """Predict each quantile.

        Parameters
        ----------
        X : array-like, table or sparse matrix of shape (n, p)
            New rows, with the columns of the fit.

        Returns
        -------
        ndarray of shape (n,) or (n, q)
            The second shape is for a list of q quantiles, in the order given.
        """
        predictions = super().predict(X)
        is_sorted = predictions.ndim == 2 and self.sort_predictions
        return uncrossed(predictions, self.quantile) if is_sorted else predictions

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Score the predictions; 1 is perfect.

        Parameters
        ----------
        X : array-like, table or sparse matrix of shape (n, p)
            The features.
        y : array-like of shape (n,)
            The true response.
        sample_weight : array-like of shape (n,), optional
            The rows' weights.

        Returns
        -------
        float
            The share of a constant's pinball loss that the fit removes, as a mean over the quantiles.
        """
        y, sample_weight = matched_by_index(X, y=y, sample_weight=sample_weight)
        columns = np.atleast_2d(self.predict(X).T)
        scores = [
            d2_pinball_score(y, column, sample_weight=sample_weight, alpha=tau)
            for tau, column in zip(_as_list("quantile", self.quantile), columns, strict=True)
        ]
        return float(np.mean(scores))


class HuberMixin(LinearModel):
    gamma: float | None

    def _losses(self) -> tuple[list[Loss], bool]:
        return [Huber(self.gamma)], False


def _is_splitter(cv: Any) -> bool:
    return hasattr(cv, "split") and not isinstance(cv, str)


def _as_list(name: str, values: Any) -> list[Any]:
    items = list(values) if np.ndim(values) == 1 else [values]
    if not items:
        raise ValueError(f"{name} is an empty list")
    return items
