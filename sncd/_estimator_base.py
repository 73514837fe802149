"""What the four scikit-learn estimators share."""

from collections.abc import Iterator
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import d2_pinball_score
from sklearn.utils.validation import check_is_fitted, validate_data

from sncd._checks import check_choice, check_flag, check_number
from sncd._data import as_matrix, check_matrix_values, check_vector
from sncd._kernels.jit import Floats
from sncd._options import check_lambdas
from sncd.cv import CHOICES, cross_validate
from sncd.fit import fit_path
from sncd.losses import Huber, Loss, Quantile
from sncd.path import Path

PATH_OPTIONS = ("fit_intercept", "preprocess", "penalty_factor", "solver", "tol", "max_iter")


class LinearModel(RegressorMixin, BaseEstimator):
    """One linear fit per loss. Fitted attributes gain a leading axis if the losses are a list."""

    def _losses(self) -> tuple[list[Loss], bool]:
        """Return the losses, and whether they were given as a list."""
        raise NotImplementedError

    def _check_training_data(self, X: Any, y: Any) -> tuple[Any, Any]:
        if y is not None and np.asarray(y).ndim == 1 and not np.iscomplexobj(np.asarray(y)):
            check_vector("y", y, None)
        return self._validate(X, y, y_numeric=True)

    def _validate(self, X: Any, *y: Any, **options: Any) -> Any:
        """Check as scikit-learn does, but name the row and column of a bad value."""
        try:
            checked = validate_data(
                self, X, *y, accept_sparse=("csr", "csc"), ensure_all_finite=False, **options
            )
        except ValueError as error:
            if "string" in str(error):
                as_matrix(X)
            raise
        names = tuple(getattr(self, "feature_names_in_", ()))
        check_matrix_values(as_matrix(checked[0] if y else checked), names)
        return checked

    def _path_options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in PATH_OPTIONS}

    def _store(self, **values: list[Any]) -> None:
        is_list = self._losses()[1]
        for name, per_loss in values.items():
            setattr(self, name, np.array(per_loss) if is_list else per_loss[0])

    def _store_solutions(self, chosen: list[tuple[Path, int]]) -> None:
        if any(len(path.lambdas) == 0 for path, _ in chosen):
            raise ValueError("solver='sna' diverged at this alpha: use solver='auto'")
        self._store(
            coef_=[path.coefs[k].copy() for path, k in chosen],
            intercept_=[float(path.intercepts[k]) for path, k in chosen],
            dual_gap_=[float(path.gaps[k]) for path, k in chosen],
            n_iter_=[max(1, int(path.n_iter[k])) for path, k in chosen],
            alpha_=[float(path.lambdas[k]) for path, k in chosen],
        )
        if isinstance(chosen[0][0].loss, Huber):
            self.gamma_ = chosen[0][0].loss.gamma

    def predict(self, X: Any) -> Floats:
        """Return shape (n,), or (n, q) for a list of q quantiles."""
        check_is_fitted(self, "coef_")
        return self._validate(X, reset=False) @ self.coef_.T + self.intercept_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class FixedAlphaModel(LinearModel):
    alpha: float
    l1_ratio: float

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        losses, alpha = self._losses()[0], check_number("alpha", self.alpha, at_least=0)
        X, y = self._check_training_data(X, y)
        options: dict[str, Any] = self._path_options() | {
            "l1_ratio": self.l1_ratio,
            "sample_weight": sample_weight,
        }
        self._store_solutions(
            [(fit_path(X, y, loss, lambdas=[alpha], **options), 0) for loss in losses]
        )
        return self


class CrossValidatedModel(LinearModel):
    l1_ratio: Any
    alphas: Any
    n_alphas: int
    alpha_min_ratio: float
    cv: Any
    scoring: str
    rule: str
    n_jobs: int | None
    random_state: Any

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        losses = self._losses()[0]
        rule = check_choice("rule", self.rule, CHOICES)
        ratios = [
            check_number("l1_ratio", ratio, at_least=0, at_most=1)
            for ratio in _as_list("l1_ratio", self.l1_ratio)
        ]
        X, y = self._check_training_data(X, y)
        options: dict[str, Any] = self._path_options() | {
            "lambdas": None if self.alphas is None else check_lambdas("alphas", self.alphas),
            "n_lambdas": self.n_alphas,
            "lambda_min_ratio": self.alpha_min_ratio,
            "sample_weight": sample_weight,
            "groups": groups,
        } | self._shared_folds(X, y, groups)  # fmt: skip
        results, chosen = [], []
        for loss in losses:
            tried = [
                cross_validate(
                    X, y, loss, scoring=self.scoring, n_jobs=self.n_jobs, l1_ratio=ratio, **options
                )
                for ratio in ratios
            ]
            best = min(tried, key=lambda result: result.mean.min())
            results.append(best)
            chosen.append((best.path, best.path.index(best._chosen_lambda(rule))))
        self._store_solutions(chosen)
        self._store(
            l1_ratio_=[result.path.l1_ratio for result in results],
            alphas_=[result.path.lambdas for result in results],
            cv_mean_=[result.mean for result in results],
            cv_se_=[result.se for result in results],
        )
        return self

    def _shared_folds(self, X: Any, y: Any, groups: Any) -> dict[str, Any]:
        """Draw anything random once, so that every loss and l1_ratio meets the same folds."""
        cv, seed = self.cv, self.random_state
        if hasattr(cv, "split") and not isinstance(cv, str):
            cv = cv.split(X, y, groups)
        if isinstance(seed, np.random.Generator | np.random.RandomState):
            seed = int(seed.random() * 2**32)
        return {"cv": list(cv) if isinstance(cv, Iterator) else cv, "random_state": seed}


class QuantileMixin(LinearModel):
    quantile: Any
    sort_predictions: bool

    def _losses(self) -> tuple[list[Loss], bool]:
        check_flag("sort_predictions", self.sort_predictions)
        levels = [
            check_number("quantile", tau, above=0, below=1)
            for tau in _as_list("quantile", self.quantile)
        ]
        return [Quantile(tau) for tau in levels], not isinstance(self.quantile, Real)

    def predict(self, X: Any) -> Floats:
        """Return shape (n,), or (n, q) for a list of q quantiles, in the order given."""
        predictions = super().predict(X)
        if predictions.ndim == 2 and self.sort_predictions:
            predictions[:, np.argsort(self.quantile, kind="stable")] = np.sort(predictions, axis=1)
        return predictions

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R², or for a list of quantiles the mean share of their pinball loss explained."""
        if not self._losses()[1]:
            return super().score(X, y, sample_weight)
        pairs = zip(self.quantile, self.predict(X).T, strict=True)
        return float(
            np.mean(
                [
                    d2_pinball_score(y, column, sample_weight=sample_weight, alpha=tau)
                    for tau, column in pairs
                ]
            )
        )


class HuberMixin(LinearModel):
    gamma: float | None

    def _losses(self) -> tuple[list[Loss], bool]:
        return [Huber(self.gamma)], False


def _as_list(name: str, values: Any) -> list[Any]:
    items = list(values) if np.ndim(values) == 1 else [values]
    if not items:
        raise ValueError(f"{name} is an empty list")
    return items
