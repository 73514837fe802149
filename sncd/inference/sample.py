"""What a fit keeps of its table, so that it can build its design again with one variable changed."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from sncd.compiled.arrays import Flags, Floats, Ints
from sncd.formula.coding import count_columns
from sncd.formula.encoder import Encoder
from sncd.formula.recipes import Recipe, reads_other_rows
from sncd.formula.table import Table
from sncd.problem.blocks import as_dense

STEP = 1e-4  # of a variable's deviation, or of its value if that is less
ROUNDED_ZERO = 1e-8  # of its deviation
JUMP = 1e-3  # the share by which a derivative may change when its step is halved


class Sample(NamedTuple):
    columns: pd.DataFrame  # those that the terms use, on all rows, since a term may read others
    rows: Ints  # that were fitted
    weights: Floats | None
    weight_type: str
    offset: Floats | None
    term_columns: dict[str, list[int]]  # each term's places among the coefficients

    def design(self, encoder: Encoder, changed: dict[str, Any] | None = None) -> Any:
        """Return all the formula's columns on the fitted rows, and last the offset."""
        table = self.columns.copy(deep=False)
        for name, values in (changed or {}).items():
            table[name] = values
        X, offset, rows = encoder.encode(Table(table), encoder.bindings.opened({}))
        if not np.isin(self.rows, rows).all():
            raise ValueError(
                f"a term has no value on some row once {', '.join(changed or ())} is changed"
            )
        if sparse.issparse(X):
            X = sparse.hstack([X, sparse.csc_array(offset[:, None])], format="csr")
        else:
            X = np.column_stack([X, offset])
        return X[np.searchsorted(rows, self.rows)]

    @property
    def _shares(self) -> Floats:
        """Each row's in a mean. Analytic weights say nothing of how common a row is."""
        if self.weights is None or self.weight_type == "analytic":
            return np.full(len(self.rows), 1 / len(self.rows))
        return np.asarray(self.weights / self.weights.sum())

    def mean_changes(self, encoder: Encoder, name: str) -> dict[str, Floats]:
        """Return the mean change of the design's row: for a unit of a number, or from the base level to each other."""
        if name not in self.columns:
            raise ValueError(f"{name!r} is not among the terms' variables, {list(self.columns)}")
        self._refuse_terms_across_rows(encoder, name)
        part = encoder.part_with(name)
        places = self._places(encoder, part)
        changes = self._replace(columns=self.columns[list(part.types)])._changes(part, name)
        whole = np.zeros((len(changes), len(places)))
        whole[:, places] = list(changes.values())
        return dict(zip(changes, whole, strict=True))

    def _places(self, encoder: Encoder, part: Encoder) -> Flags:
        """Flag the columns of `design` that a part of the encoder makes."""
        bindings = encoder.bindings.opened({})
        variables = encoder.variables(Table(self.columns), bindings, encoder.recipes)
        counts = [count_columns(block, variables) for block in encoder.blocks]
        is_in = [block in part.blocks for block in encoder.blocks]
        return np.repeat([*is_in, True], [*counts, 1])

    def _changes(self, encoder: Encoder, name: str) -> dict[str, Floats]:
        levels = self._levels(encoder, name)
        if levels is None:
            whole, half = (self._derivative(encoder, name, step) for step in (STEP, STEP / 2))
            if (
                self._has_steps(encoder, name)
                or not (np.abs(whole - half) <= JUMP * np.abs(half).max()).all()
            ):
                raise ValueError(
                    f"a term jumps as {name} changes, so it has no slope: compare predictions"
                )
            return {name: half}
        if list(self.columns) == [name] and not encoder.bindings.callers:  # every row changes alike
            each = self._replace(columns=pd.DataFrame({name: levels}), rows=np.arange(len(levels)))
            base, *others = as_dense(each.design(encoder))
        else:
            base, *others = (self._shares @ self.design(encoder, {name: level}) for level in levels)
        names = (f"{name}: {level} - {levels[0]}" for level in levels[1:])
        return {label: other - base for label, other in zip(names, others, strict=True)}

    def _refuse_terms_across_rows(self, encoder: Encoder, name: str) -> None:
        """Changing the variable in every row at once is then not the effect of one row's change."""
        bindings = encoder.bindings.opened({})
        table = Table(self.columns)
        for recipe in encoder.recipes:
            is_made = not recipe.expression.isidentifier() and name in recipe.columns(bindings)
            if is_made and reads_other_rows(recipe, bindings, table, name):
                raise ValueError(
                    f"{recipe.name} reads {name} in other rows, so {name} has no slope of its own: "
                    "make that term a column beforehand"
                )

    def _levels(self, encoder: Encoder, name: str) -> list[Any] | None:
        """Return the variable's values in the fit, base first, unless it acts as a number."""
        column = self.columns[name].iloc[self.rows].dropna()
        values = column.drop_duplicates().sort_values().tolist()
        for recipe in _recipes_of(encoder, name):
            if recipe.levels is not None and set(recipe.levels) >= set(values):
                return [level for level in recipe.levels if level in values]
        if column.dtype.kind in "mM":
            raise ValueError(f"{name} holds dates or durations: make it a number to get its slope")
        return None if column.dtype.kind in "iuf" else values

    def _has_steps(self, encoder: Encoder, name: str) -> bool:
        """Say whether some term varies with the variable, though its derivative is 0 on every row."""
        x = self.columns[name].to_numpy(np.float64, na_value=np.nan)
        here = self.design(encoder)
        others = x + STEP**2 * np.nanstd(x) + np.spacing(np.abs(x)), np.full(len(x), np.nanmax(x))
        near, far = (
            self._shares @ abs(self.design(encoder, {name: other}) - here) for other in others
        )
        return bool(((far > 0) & (near == 0)).any())

    def _derivative(self, encoder: Encoder, name: str, share: float) -> Floats:
        x = self.columns[name].to_numpy(np.float64, na_value=np.nan)
        deviation = float(np.nanstd(x[self.rows])) or 1.0
        is_zero = np.abs(x) <= ROUNDED_ZERO * deviation
        step = share * np.where(is_zero, deviation, np.minimum(deviation, np.abs(x)))
        above, below = x + step, x - step
        change = self.design(encoder, {name: above}) - self.design(encoder, {name: below})
        return np.asarray(np.nan_to_num(self._shares / (above - below)[self.rows]) @ change)


def _recipes_of(encoder: Encoder, name: str) -> list[Recipe]:
    return [recipe for recipe in encoder.recipes if recipe.columns(encoder.bindings) == [name]]
