"""What a solver is asked to solve, and the files by which another process gets it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from baselines.model import Floats, Model

PATH, ONE_FIT, MANY_SAMPLES, MANY_QUANTILES = "path", "one fit", "many samples", "many quantiles"
Part = tuple[int, int, float]  # the first row, the row after the last, and τ or γ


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
        integers = {"rows": X.indices, "pointers": X.indptr} if self.is_sparse else {}
        integers |= {} if model.groups is None else {"groups": model.groups}
        for kind, arrays in ((np.float64, floats), (np.int32, integers)):
            for name, values in arrays.items():
                np.ascontiguousarray(values, kind).tofile(folder / name)
        facts = {
            "n": X.shape[0],
            "p": X.shape[1],
            "loss": model.loss,
            "parameter": float(model.parameter),
            "l1_ratio": float(model.l1_ratio),
            "fit_intercept": int(model.fit_intercept),
            "nonnegative": int(model.lower_bounds is not None),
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
        model = Model(
            facts["loss"],
            float(facts["parameter"]),
            float(facts["l1_ratio"]),
            fit_intercept=facts["fit_intercept"] == "1",
            lower_bounds=0.0 if facts["nonnegative"] == "1" else None,
            groups=None if groups is None else groups.astype(np.int64),
        )
        spans = tuple((int(a), int(b), float(value)) for a, b, value in parts.reshape(-1, 3))
        return cls(X, y, model, lambdas, spans)
