"""Turn a formula into matrices with formulaic, and do the same again for new rows."""

import keyword
import pickle
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.materializers import PandasMaterializer
from formulaic.transforms import TRANSFORMS

from sncd._inference.frames import Frame
from sncd._kernels.arrays import Floats, Ints

MANY_LEVELS = 200  # a term with more columns stays sparse, and gets no standard errors
TOKEN = re.compile(
    r"""`(?P<quoted>[^`]*)` | Q\(\s*(?P<mark>["'])(?P<asked>.*?)(?P=mark)\s*\) | "[^"]*" | '[^']*'
    | \d[\w.]* | \.\d+ | (?P<word>[\w.]+)(?P<call>\s*\()? | \^""",
    re.VERBOSE,
)
AS_LABEL = re.compile(r"(?:C|factor)\(\s*`?([^`,()]+?)`?\s*[,)]")
NATURAL_SPLINE = " Write a natural spline as cr(x, df=3, constraints='center')."
FROM_R = {"factor": TRANSFORMS["C"], "sqrt": np.sqrt, "log1p": np.log1p}


class Reading(NamedTuple):
    text: str  # as formulaic must be given it
    columns: list[str]
    context: dict[str, Any]  # the caller's own functions and values that it names


def read_formula(
    formula: str, frame: Frame, namespace: Mapping[str, Any], spared: set[str]
) -> Reading:
    """Accept R's `^` and its dotted names. A lone dot stands for all columns but the `spared`."""
    if not isinstance(formula, str) or formula.count("~") < 1:
        raise ValueError(f'formula must be text such as "y ~ x + z", not {formula!r}')
    columns: list[str] = []
    context: dict[str, Any] = {}

    def rewrite(token: re.Match[str]) -> str:
        word, name = token["word"], token["quoted"] or token["asked"] or token["word"]
        if word == "as.factor":
            return "factor("
        if word == ".":
            columns.extend(name for name in frame.names if name not in spared)
        elif name in frame.names and not token["call"]:
            columns.append(name)
            if keyword.iskeyword(name):
                return f"Q('{name}')"
            return f"`{name}`" if word and "." in word else token[0]
        elif word and (first := word.split(".")[0]) in namespace:
            if callable(namespace[first]) or first != word or not token["call"]:
                context[first] = namespace[first]
        elif word and word.split(".")[0] in frame.names:  # as in x.abs()
            columns.append(word.split(".")[0])
        return "**" if token[0] == "^" else token[0]  # Python would take it as exclusive or

    text = TOKEN.sub(rewrite, formula)
    return Reading(text, list(dict.fromkeys(columns)), context)


def _shown(name: object) -> str:
    """Take off the quoting of columns."""
    return re.sub(r"""\bQ\((["'])(.*?)\1\)""", r"\2", str(name)).replace("`", "")


@contextmanager
def _explained(frame: Frame) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            yield
    except (FormulaicError, SyntaxError, DataMismatchWarning) as error:
        missing = re.search(r"name '(.+?)' is not defined|`([^`]+)` is not present", str(error))
        if missing and not re.search(rf"\b{re.escape(missing[1] or missing[2])}\(", str(error)):
            raise frame.unknown(missing[1] or missing[2]) from None
        plain = re.sub(r"\x1b\[[\d;]*m", "", str(error))
        hint = NATURAL_SPLINE * ("'ns' is not defined" in plain)
        raise ValueError(f"the formula cannot be evaluated: {plain}{hint}") from error


def _materialize(
    spec: Any, table: pd.DataFrame, context: Mapping[str, Any], **options: Any
) -> tuple[Any, Any]:
    """Also return which rows are left, since a transform such as log can make a value missing."""
    dropped: set[int] = set()
    matrices = PandasMaterializer(table, context={**FROM_R, **context}).get_model_matrix(
        spec, drop_rows=dropped, **options
    )
    is_left = np.ones(len(table), np.bool_)
    is_left[list(dropped)] = False
    return matrices, is_left


def _values(matrix: Any) -> Any:
    try:
        inner = matrix.__wrapped__
        return (
            inner.astype(np.float64, copy=False)
            if isinstance(inner, np.ndarray)
            else inner.tocsc().astype(np.float64)
        )
    except (TypeError, ValueError) as error:
        raise ValueError(f"the formula gives values that are not numbers: {error}") from error


@dataclass(frozen=True)
class Encoder:
    """Makes the design of new rows. formulaic's part is kept as bytes, so that a pickled fit opens without it."""

    columns: list[str]
    levels: dict[str, list[Any]]
    spec: Any
    context: dict[str, Any]

    def __getstate__(self) -> dict[str, Any]:
        context = {}
        for name, value in self.context.items():
            with suppress(
                Exception
            ):  # what cannot be pickled is looked up where `predict` is called
                context[name] = value if isinstance(self.spec, bytes) else pickle.dumps(value)
        spec = self.spec if isinstance(self.spec, bytes) else pickle.dumps(self.spec)
        return {"columns": self.columns, "levels": self.levels, "spec": spec, "context": context}

    @cached_property
    def _opened(self) -> tuple[Any, dict[str, Any]]:
        if not isinstance(self.spec, bytes):
            return self.spec, self.context
        context = {}
        for name, value in self.context.items():
            with suppress(Exception):
                context[name] = pickle.loads(value)
        return pickle.loads(self.spec), context

    def __call__(self, frame: Frame, namespace: Mapping[str, Any]) -> tuple[Any, Ints]:
        """Return the design of the rows that have no missing value, and their places."""
        (table, rows), (spec, context) = frame.complete(self.columns), self._opened
        for name in self.columns:
            is_label = isinstance(table[name].dtype, pd.CategoricalDtype)
            if name in self.levels:
                unseen = table[name][~table[name].isin(self.levels[name])].unique().tolist()
                if unseen:
                    raise ValueError(
                        f"column {name!r} has levels that the fit has not seen: {unseen[:5]}"
                    )
            elif is_label and len(rows) and name in map(_shown, spec.factors):
                raise ValueError(f"column {name!r} held numbers in the fit, and now holds text")
        if not len(rows):
            return np.empty((0, len(spec.column_names))), rows
        found = read_formula(f"~{spec.formula}", frame, namespace, set()).context
        with _explained(frame):
            matrix, is_left = _materialize(spec, table, found | context)
        return _values(matrix), rows[is_left]


class Matrices(NamedTuple):
    X: Any  # sparse if any term is wide
    y: Floats
    rows: Ints  # their places in the data
    names: list[str]
    response: str
    has_intercept: bool  # it is then the first column
    wide_terms: dict[str, Ints]  # the columns of each term that has over MANY_LEVELS
    encoder: Encoder


def _may_be_wide(text: str, table: pd.DataFrame) -> bool:
    as_labels, sizes = set(AS_LABEL.findall(text)), [1]
    for name, values in table.items():
        if isinstance(values.dtype, pd.CategoricalDtype):
            sizes.append(len(values.cat.categories))
        elif name in as_labels:
            sizes.append(values.nunique())
    largest = sorted(sizes)[-2:] if ":" in text or "*" in text else [max(sizes)]
    return bool(np.prod(largest) > MANY_LEVELS)


def _encoder(spec: Any, reading: Reading, frame: Frame) -> Encoder:
    levels = {}
    for factor, (_, state) in spec.encoder_state.items():
        name = match[1] if (match := AS_LABEL.match(_shown(factor))) else _shown(factor)
        if name in reading.columns and "categories" in state:
            levels[name] = list(state["categories"])
    factors = list(map(str, spec.factors))
    used = {*factors, *read_formula(f"~{' + '.join(factors)}", frame, {}, set()).columns}
    return Encoder(
        [name for name in reading.columns if name in used], levels, spec, reading.context
    )


def build_matrices(reading: Reading, frame: Frame, is_wanted: Any) -> Matrices:
    table, rows = frame.complete(reading.columns, is_wanted)
    if not len(rows):
        raise ValueError("no row has a value in every column that the fit uses")
    for name, values in table.items():
        if values.dtype.kind in "Mm" and re.search(
            rf"[~+:*]\s*`?{re.escape(str(name))}`?\s*($|[-+:*])", reading.text
        ):
            raise ValueError(
                f"column {name!r} holds dates or durations: turn it into a number, or a label with C()"
            )
    output = "sparse" if _may_be_wide(reading.text, table) else "numpy"
    with _explained(frame):
        formula = Formula.from_spec(
            reading.text, context={"__formulaic_variables_available__": list(table)}
        )
        sides, is_left = _materialize(formula, table, reading.context, output=output)
    if not (hasattr(sides, "lhs") and hasattr(getattr(sides, "rhs", None), "shape")):
        raise ValueError('formula must have a response and one list of terms, as in "y ~ x + z"')
    spec, responses = sides.rhs.model_spec, sides.lhs.model_spec
    if len(responses.column_names) != 1 or any(
        state for _, state in responses.encoder_state.values()
    ):
        raise ValueError(
            f"the response must be one column of numbers, but {responses.formula} gives {list(responses.column_names[:4])}"
        )
    if not spec.column_names:
        raise ValueError("the formula has no terms")
    X, y = _values(sides.rhs), _values(sides.lhs)
    wide = {
        _shown(term): np.array(places)
        for term, places in spec.term_indices.items()
        if len(places) > MANY_LEVELS
    }
    if output == "sparse":
        X, y = X if wide else X.toarray(), y.toarray()
    names, (response,) = (
        [_shown(name) for name in side.column_names] for side in (spec, responses)
    )
    has_intercept = str(next(iter(spec.formula))) == "1"
    return Matrices(
        X,
        y.ravel(),
        rows[is_left],
        names,
        response,
        has_intercept,
        wide,
        _encoder(spec, reading, frame),
    )
