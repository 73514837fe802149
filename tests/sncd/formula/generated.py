"""Random formulas for real tables, and what R makes of them."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd

from sncd.formula.coding import split_into_blocks
from sncd.formula.matrices import design_matrix
from sncd.formula.model_frame import model_frame
from sncd.formula.table import Table, plain

ROWS, MOST_COLUMNS, MOST_LEVELS = (30, 3000), 12, 12
DIFFERENCES = ("none", "a removed term's gaps", "a boolean is a number", "every cell is spanned")
# Ours, and R's if that differs. x and z are numbers, g is categorical, and m is x's median.
OF_NUMBERS = [
    *[("{x}",)] * 5,
    ("log({x} + 0.5)",),
    ("sqrt({x})",),
    ("I({x}^2)",),
    ("I({x} * {z})",),
    ("I(({x} + 0.5)^-1)",),
    ("I({x} > {m})",),
    ("I(({x} > {m}) + ({z} > {m}))",),
    ("I(({x} > {m}) & ({z} != {m}))",),
    ("I(({x} > {m}) * {z})",),
    ("ifelse({x} > {m}, {z}, 1)",),
    ("np.where({x} > {m}, 'hi', 'lo')", "ifelse({x} > {m}, 'hi', 'lo')"),
    ("pmin({x}, {m})",),
    ("is.na({x})",),
    ("{x}.fillna(0)", "ifelse(is.na({x}), 0, {x})"),
    ("lag({x})",),
    ("lag({x}, 2)",),
    ("lag({x} > {m})",),
    ("{x}.shift(1)", "lag({x})"),
    ("{x}.diff()", "I({x} - lag({x}))"),
    ("I({x} - {x}.mean())", "I({x} - mean({x}, na.rm = TRUE))"),
    ("scale({x})",),
    ("scale(sqrt({x}))",),
    ("center({x})", "scale({x}, scale = FALSE)"),
    ("poly({x}, 2)",),
    ("poly({x}, 2, raw=TRUE)",),
    ("bs({x}, df=5)",),
    ("bs(lag({x}), df=4)",),
    ("bs({x}, knots=c({m}), degree=2)",),
    ("factor({x} > {m})",),
]
OF_CATEGORIES = [
    *[("factor({g})",)] * 3,
    ("as.factor({g})", "factor({g})"),
    ("C({g})", "droplevels(factor({g}))"),
    ("factor(lag({g}))",),
    ("I({g} == {level})",),
]
SHAPES = (
    *["{0} + {1}", "{0} + {1} + {2}", "{0} * {1}"] * 2,
    *("{0}", "{0}:{1}", "{0} + {0}:{1}", "{0} / {1}", "{0} + {1} %in% {0}", "0 + {0} + {1}"),
    *("{0} * {1} - 1", "({0} + {1} + {2})^2", "{0} * {1} * {2} - {0}:{1}:{2}", "{0}:{1} + {1}:{2}"),
    *("({0} + {1}) * {2}", "{0} + {1} + {2} - {1}", ".", ". - {3}", ". + {0}", "0 + . - {3}"),
    *("{0} + {1} %in% {2}", "({0} + {1} - 1)^2", "(0 + {0}) * {1}", "{0}:{1} %in% {2}"),
)
RESPONSES = ("{y}", "{y}", "{y}", "log({y} + 0.5)", "I({y} - lag({y}))", "{y}^2", "scale({y})")


def usable(table):
    """Keep the gaps and the names, and only leave out identifiers and constants."""
    if not ROWS[0] <= len(table) <= ROWS[1]:
        return None
    table = pd.DataFrame({name: plain(table[name]) for name in table if "`" not in name})
    is_kept = [
        1 < values.nunique() <= (len(table) if values.dtype.kind in "iuf" else MOST_LEVELS)
        and values.isna().mean() < 0.5
        for _, values in table.items()
    ]
    table = table.loc[:, is_kept].iloc[:, :MOST_COLUMNS].replace([np.inf, -np.inf], np.nan)
    return table if len(_continuous(table)) >= 2 else None


def _continuous(table):
    return [n for n in table if table[n].dtype.kind in "iuf" and table[n].nunique() > MOST_LEVELS]


def _written(name):
    reserved = ("if", "else", "in", "for", "function", "repeat", "while", "next", "break", "NA")
    is_bare = re.fullmatch(r"[A-Za-z][\w.]*", name) and name not in reserved
    return name if is_bare else f"`{name}`"


def _term(rng, table, columns):
    name = rng.choice(columns)
    values, numbers = table[name], [n for n in _continuous(table) if n in columns]
    if name in numbers:
        forms = OF_NUMBERS[rng.integers(len(OF_NUMBERS))]
        middle = f"{values.median():.6g}"  # R keeps 15 digits when it rewrites a formula
        words = {"x": _written(name), "z": _written(rng.choice(numbers)), "m": middle}
    else:
        level = values.dropna().tolist()[0]
        choices = [*[("{g}",)] * 6, *OF_CATEGORIES]
        forms = choices[rng.integers(len(choices))]
        shown = str(level).upper() if isinstance(level, bool) else repr(level)
        words = {"g": _written(name), "level": shown}
    return forms[0].format(**words), forms[-1].format(**words)


def random_formula(rng, table):
    """Return ours and R's."""
    y = rng.choice(_continuous(table))
    others = [name for name in table if name != y]
    terms = [_term(rng, table, others) for _ in range(3)]
    shape, removed = rng.choice(SHAPES), _written(rng.choice(others))
    response = rng.choice(RESPONSES).format(y=_written(y))
    return tuple(
        f"{response} ~ {shape.format(*(term[side] for term in terms), removed)}" for side in (0, 1)
    )


def our_matrix(formula, data):
    table = Table(data)
    frame = model_frame(formula, table, {}, np.ones(len(table.index), bool))
    blocks = split_into_blocks(frame.terms, frame.variables)
    return frame.rows, frame.y, design_matrix(blocks, frame.variables, len(frame.rows), False)


def fingerprint(rows, y, X):
    """The rows, the response, the rank, and how much of two fixed vectors the columns span."""
    norms = np.linalg.norm(X, axis=0)
    basis, sizes, _ = np.linalg.svd(X[:, norms > 0] / norms[norms > 0], full_matrices=False)
    basis = basis[:, sizes > 1e-10]
    probes = np.sin(np.outer([1.0, 2.5], (rows + 1.0) ** 1.5))
    size = np.abs(y).sum() or 1.0
    spanned = np.square(probes @ basis).sum(axis=1)
    return [
        len(rows),
        int(rows.sum()),
        basis.shape[1],
        *map(float, [probes[0] @ y / size, *spanned]),
    ]


def is_same(first, second):
    return first[:3] == second[:3] and np.allclose(first[3:], second[3:], 1e-4, 1e-9)


def in_r(jobs, folder):
    """For each table and formula, return a fingerprint by difference undone, or None if R refuses."""
    tables = {id(table): table for table, _ in jobs}
    for key, table in tables.items():
        table.to_csv(folder / str(key), index=False)
        classes = [{"b": "logical", "O": "character"}.get(t.kind, "numeric") for t in table.dtypes]
        (folder / f"{key}.classes").write_text("\n".join(classes) + "\n")
    lines = "".join(f"{id(table)}\t{formula}\n" for table, formula in jobs)
    (folder / "jobs").write_text(lines, "utf-8")
    subprocess.run(["Rscript", Path(__file__).with_name("model_matrices.R"), folder], check=True)
    return [
        [_read(folder / f"{job + 1}-{undone}") for undone in range(len(DIFFERENCES))]
        for job in range(len(jobs))
    ]


def _read(path):
    if not path.exists():
        return None
    values = np.fromfile(path)
    path.unlink()
    n, p = map(int, values[:2])
    rows, y, X = np.split(values[2:], [n, 2 * n])
    if not (n * p == len(X) > 0 and np.isfinite(values).all()):
        return None
    return fingerprint(rows.astype(int) - 1, y, X.reshape(p, n).T)
