"""What a solver is asked to solve, and the files by which another process gets it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from baselines.model import Floats, Model

PATH, ONE_FIT, MANY_SAMPLES, MANY_QUANTILES = "path", "one fit", "many samples", "many quantiles"
Part = tuple[int, int, float]  # the first row, the row after the last, and τ or γ
BY_ROW_OR_COLUMN = ("weights", "penalty_factor", "scales", "lower_bounds", "upper_bounds")


@dataclass(frozen=True)
class Problem:
    """With `parts` it is one problem for each, and the answers are stacked in their order."""

    X: Any
    y: Floats
    model: Model
    lambdas: Floats
    parts: tuple[Part, ...] = ()

    @property
    def n_answers(self) -> int:
        return len(self.lambdas) * max(1, len(self.parts))

    @property
    def is_sparse(self) -> bool:
        return not isinstance(self.X, np.ndarray)

    @property
    def task(self) -> str:
        if not self.parts:
            return PATH if len(self.lambdas) > 1 else ONE_FIT
        return MANY_QUANTILES if len({part[:2] for part in self.parts}) == 1 else MANY_SAMPLES

    @property
    def penalty(self) -> str:
        if not self.lambdas.any():
            return "none"
        name = {1: "lasso", 0: "ridge"}.get(self.model.l1_ratio, "elastic net")  # type: ignore[call-overload]
        return name if self.model.groups is None else f"group {name}"

    @property
    def is_plain(self) -> bool:
        """Say whether it has no weights, factors or bounds, but perhaps for β ≥ 0."""
        *others, lower, upper = (getattr(self.model, name) for name in BY_ROW_OR_COLUMN)
        return all(each is None for each in (*others, upper)) and not np.any(lower)

    def rearranged(self, seed: int) -> tuple["Problem", Any, Floats]:
        """Return a copy that a solver cannot know again, and the place and sign of each column in it.

        The rows are rotated and some columns negated, which leaves a solver's work as it was. With
        bounds the columns are rotated instead. A seed of 0 changes nothing.
        """
        n, p = self.X.shape
        rng = np.random.default_rng(seed)
        rows, columns, signs = np.arange(n), np.arange(p), np.ones(p)
        if seed and not self.parts:
            rows = np.roll(rows, rng.integers(n))
        if seed and not self.model.is_bounded():
            signs = rng.choice([-1.0, 1.0], p)
        elif seed:
            columns = np.roll(columns, rng.integers(p))
        X = self.X[rows]
        X = X[:, columns] if self.model.is_bounded() else X
        X = (
            (X * signs).tocsc().sorted_indices()
            if self.is_sparse
            else np.multiply(X, signs, order="C")
        )
        return replace(self, X=X, y=self.y[rows], lambdas=self.lambdas.copy()), columns, signs

    def each(self) -> list["Problem"]:
        return [
            Problem(self.X[a:b], self.y[a:b], replace(self.model, parameter=value), self.lambdas)
            for a, b, value in self.parts
        ] or [self]

    def write(self, folder: Path) -> None:
        """Arrays are raw bytes, and the rest is lines of "name: value", both of which R reads."""
        X = self.X.tocsc() if self.is_sparse else self.X
        model = self.model
        floats = {"y": self.y, "lambdas": self.lambdas, "parts": self.parts}
        floats["X"] = X.data if self.is_sparse else X
        floats |= {name: v for name in BY_ROW_OR_COLUMN if (v := getattr(model, name)) is not None}
        integers = {"rows": X.indices, "pointers": X.indptr} if self.is_sparse else {}
        integers |= {} if model.groups is None else {"groups": model.groups}
        for kind, arrays in ((np.float64, floats), (np.int32, integers)):
            for name, values in arrays.items():
                _write_array(folder / name, np.ascontiguousarray(values, kind))
        facts = {
            "n": X.shape[0],
            "p": X.shape[1],
            "loss": model.loss,
            "parameter": float(model.parameter),
            "l1_ratio": float(model.l1_ratio),
            "fit_intercept": int(model.fit_intercept),
        }
        (folder / "facts").write_text("".join(f"{name}: {facts[name]}\n" for name in facts))

    @classmethod
    def read(cls, folder: Path) -> "Problem":
        facts: Any = dict(line.split(": ") for line in (folder / "facts").read_text().splitlines())
        shape = int(facts["n"]), int(facts["p"])
        X, y, lambdas, parts = (
            np.fromfile(folder / name) for name in ("X", "y", "lambdas", "parts")
        )
        rows, pointers, groups = (
            np.fromfile(file, np.int32) if file.exists() else None
            for file in (folder / name for name in ("rows", "pointers", "groups"))
        )
        if rows is None:
            X = X.reshape(shape)
        else:
            from scipy import sparse

            X = sparse.csc_array((X, rows, pointers), shape)
        extras: Any = {
            name: values.item() if len(values := np.fromfile(file)) == 1 < shape[1] else values
            for name in BY_ROW_OR_COLUMN
            if (file := folder / name).exists()
        }
        model = Model(
            facts["loss"],
            float(facts["parameter"]),
            float(facts["l1_ratio"]),
            fit_intercept=facts["fit_intercept"] == "1",
            **extras,
            groups=None if groups is None else groups.astype(np.int64),
        )
        spans = tuple((int(a), int(b), float(value)) for a, b, value in parts.reshape(-1, 3))
        return cls(X, y, model, lambdas, spans)


def _write_array(file: Path, values: Any) -> None:
    try:
        file.write_bytes(values.data)
    except OSError as error:  # a full disk names no file
        raise OSError(error.errno, error.strerror, str(file)) from error
