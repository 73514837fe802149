"""Stability selection: how often each feature is among the first to enter, over halves of the rows."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sncd.compiled.arrays import Flags, Floats, Ints
from sncd.cv.dealing import halves
from sncd.cv.search import fit_sharing_stop, in_threads
from sncd.exceptions import ConvergenceWarning
from sncd.inputs.checks import check_count, check_flag, check_jobs, check_number
from sncd.inputs.data import Data
from sncd.inputs.frames import matched_by_index
from sncd.inputs.labels import number_keys
from sncd.losses import Loss, Squared
from sncd.output.messages import counted, for_console, warn_caller
from sncd.output.pickles import Versioned
from sncd.path.fit import _check_any
from sncd.penalties import GroupLasso
from sncd.problem.anchors import anchor
from sncd.problem.blocks import correlations
from sncd.problem.options import Options
from sncd.problem.scaling import INTERCEPT, Scaled, scale_problem, user_bounds

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

MOST_PAIRS = 100_000
MOST_PRINTED = 30
SAME_COLUMN = 1e-9
RUNNERS_UP = 10  # that a plot shows beside the selected


@dataclass(frozen=True, eq=False, repr=False)
class StabilitySelection(Versioned):
    """How often each feature was selected. With `GroupLasso`, a feature is a whole group.

    Attributes
    ----------
    frequencies : ndarray of shape (p,)
        The share of the halves that selected each feature. One that is never penalized has 1.
    threshold : float
        The frequency from which a feature is selected.
    expected_false : float
        The bound on the mean number of false selections, at the `n_per_half` that was used.
    n_per_half : int
        The most penalized features that one half could select, which is q in the literature.
    n_pairs : int
        The number of pairs of halves.
    labels : tuple
        Each feature's name, or its position if X has no names.
    """

    frequencies: Floats
    threshold: float
    expected_false: float
    n_per_half: int
    n_pairs: int
    labels: tuple[Any, ...]

    @property
    def selected(self) -> NDArray[Any]:
        """The labels of the features whose frequency reaches the threshold, in the order of X."""
        labels = [self.labels[j] for j in np.flatnonzero(self.frequencies >= self.threshold)]
        are_positions = all(type(label) is int for label in self.labels)
        return np.fromiter(labels, np.int64 if are_positions else object, len(labels))

    def _ranked(self) -> Ints:
        return np.argsort(-self.frequencies, kind="stable")

    def to_frame(self) -> "DataFrame":
        """Tabulate every feature. This needs pandas.

        Returns
        -------
        pandas.DataFrame
            Its `frequency` and whether it is `selected`, the most frequent first.
        """
        import pandas as pd

        columns = {"frequency": self.frequencies, "selected": self.frequencies >= self.threshold}
        index = pd.Index(self.labels, name="feature", tupleize_cols=False)
        return pd.DataFrame(columns, index).iloc[self._ranked()]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the frequencies of the selected features and of the next few, against the threshold.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        from sncd.path.plots import plot_frequencies

        shown = self._ranked()[: len(self.selected) + RUNNERS_UP]
        names = [self.labels[j] for j in shown]
        return plot_frequencies(ax, self.frequencies[shown], names, self.threshold)

    def __repr__(self) -> str:
        count = len(self.selected)
        ranked = self._ranked()
        lines = [
            f"Stability selection: {count} of {counted(len(self.labels), 'feature')} were selected "
            f"in at least {self.threshold:.0%} of {2 * self.n_pairs} halves of the rows."
        ]
        shown = ranked[: min(count, MOST_PRINTED)]
        lines += [f"  {self.frequencies[j]:4.0%}  {self.labels[j]}" for j in shown]
        if count > MOST_PRINTED:
            lines.append(f"  and {count - MOST_PRINTED} more")
        if count < len(ranked) and self.frequencies[j := ranked[count]]:
            lines.append(
                f"The most frequent of the others is {self.labels[j]}, at {self.frequencies[j]:.0%}."
            )
        lines.append(
            f"Each half selects up to {self.n_per_half}. So the expected number of false selections is at most "
            f"{self.expected_false:.2g}, if the irrelevant features are all alike."
        )
        return for_console("\n".join(lines))


def stability_selection(
    X: Any,
    y: Any,
    loss: Loss,
    threshold: float = 0.6,
    expected_false: float = 1.0,
    n_pairs: int = 50,
    seed: Any = 0,
    n_jobs: int | None = None,
    *,
    groups: Any = None,
    progress: bool = False,
    sample_weight: Any = None,
    **path_options: Any,
) -> StabilitySelection:
    """Find the features that are selected again and again, with a bound on the false ones.

    It fits a path to each of two complementary halves of the rows, many times, and notes the first q
    features to enter. For p features, q is the most for which q² / ((2 · threshold − 1) · p) is within
    `expected_false` (Meinshausen and Bühlmann, 2010; Shah and Samworth, 2013).

    Parameters
    ----------
    X : array-like, table or sparse matrix of shape (n, p), or str
        The features, or a formula as in `fit_path`.
    y : array-like of shape (n,), or table
        The response, or the formula's table. Then `groups` may name a column too.
    loss : Quantile, Huber or Squared
        The loss to fit. All halves share one γ and `y_scale`.
    threshold : float, default=0.6
        The share of halves from which a feature is selected. It must be above 0.5.
    expected_false : float, default=1.0
        The mean number of false selections to allow. More lets each half select more.
    n_pairs : int, default=50
        The number of random splits into two halves.
    seed : int or numpy.random.Generator, default=0
        The seed of those splits.
    n_jobs : int, optional
        Fits run at once, in threads; -1 for one per core. It does not change the result.
    groups : array-like of shape (n,), optional
        Rows with one label, such as one person's, stay in one half.
    progress : bool, default=False
        Whether to show a progress bar.
    sample_weight : array-like of shape (n,), optional
        As in `fit_path`. A row keeps its weight in each half that holds it.
    **path_options
        Options of `fit_path`. A column that is not penalized is always selected, and counts in neither p nor q.
        Columns that are copies of each other, as the two dummies of one variable are, count as one.

    Returns
    -------
    StabilitySelection
        The frequencies, the selected features and the bound.

    Examples
    --------
    >>> import numpy as np, sncd
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 300))
    >>> y = 3 * X[:, 0] - 2 * X[:, 1] + rng.standard_t(2, 200)
    >>> sncd.stability_selection(X, y, sncd.Quantile(), threshold=0.9).selected
    array([0, 1])
    """
    threshold = check_number("threshold", threshold, above=0.5, at_most=1)
    expected_false = check_number("expected_false", expected_false, above=0)
    n_pairs = check_count("n_pairs", n_pairs, 1)
    if n_pairs > MOST_PAIRS:
        raise ValueError(f"n_pairs may be at most {MOST_PAIRS:,}, not {n_pairs:,}")
    n_jobs = check_jobs(n_jobs)
    progress = check_flag("progress", progress)
    data, loss, options = _check_any(X, y, loss, sample_weight, path_options, groups)
    if options.l1_ratio == 0:
        raise ValueError("a ridge penalty selects every feature: give an l1_ratio above 0")
    if groups is not None:
        is_formula = data.source is not None
        groups = (
            data.source.by_row(groups, "groups")
            if is_formula
            else matched_by_index(X, y=y, groups=groups)[1]
        )
        groups = number_keys("groups", groups, len(data.y))[1]

    features = _Features.of(data, options)
    room = (2 * threshold - 1) * int(np.count_nonzero(features.competes))
    q = math.floor(math.sqrt(expected_false * room) * (1 + 1e-12))
    q = min(q, options.max_features or q, int(np.count_nonzero(features.competes)))
    _check_room(q, room, features)
    options = replace(options, max_features=features.most_columns(q))
    select = partial(_select, data, loss, options, features, q)
    calls = [partial(select, np.packbits(half)) for half in halves(data, groups, n_pairs, seed)]
    counts = np.zeros(len(features.competes))
    n_unconverged = 0
    for is_selected, has_converged in in_threads(calls, n_jobs, "Resampling", progress):
        counts += is_selected
        n_unconverged += not has_converged
    if n_unconverged:
        message = f"The paths on {n_unconverged} of {len(calls)} halves did not converge at some λ."
        warn_caller(message, ConvergenceWarning)
    labels = data.names or tuple(range(data.X.shape[1]))
    if isinstance(options.penalty, GroupLasso):
        labels = options.penalty._group_labels(labels)
    else:
        counts = counts[features.of_column]
    return StabilitySelection(counts / len(calls), threshold, q * q / room, q, n_pairs, labels)


class _Features(NamedTuple):
    """What is selected as a whole: a group, or a column with its copies."""

    of_column: Ints
    is_forced: Flags  # into every fit
    competes: Flags

    @classmethod
    def of(cls, data: Data, options: Options) -> "_Features":
        p = data.X.shape[1]
        scaled = scale_problem(anchor(data, options), Squared(), 0.0)
        is_feature = scaled.target != INTERCEPT
        columns, weights = scaled.target[is_feature], scaled.l1_shape[is_feature]
        of_column = options.penalty._groups() if options.penalty else None
        if of_column is None:
            firsts = np.arange(p)
            firsts[columns] = columns[_first_copies(scaled, is_feature, options)]
            of_column = np.unique(firsts, return_inverse=True)[1]
        floor, ceiling = user_bounds(options, p)
        is_forced = np.bincount(of_column, (floor > 0) | (ceiling < 0)) > 0
        is_forced[of_column[columns[weights == 0]]] = True
        can_move = np.bincount(of_column[columns], minlength=len(is_forced)) > 0
        return cls(of_column, is_forced, can_move & ~is_forced)

    def most_columns(self, q: int) -> int:
        sizes = np.bincount(self.of_column)
        return int(sizes[self.is_forced].sum() + np.sort(sizes[self.competes])[-q:].sum())


def _first_copies(scaled: Scaled, is_feature: Flags, options: Options) -> Ints:
    """Return one place for all columns that the penalty cannot tell apart, such as a variable's two dummies.

    The lasso picks among them at random, so each alone would seem unstable. Two random projections find them.
    """
    problem = scaled.problem
    probes = np.random.default_rng(0).standard_normal((2, len(problem.y)))
    if options.fit_intercept:
        probes -= np.outer(probes @ problem.root_weight / problem.total_weight, problem.root_weight)
    with np.errstate(divide="ignore", invalid="ignore"):
        keys = np.array([correlations(problem, u) / scaled.l1_shape for u in probes])[:, is_feature]
        keys = keys if options.has_bounds else keys * np.sign(keys[0])
        order = np.argsort(keys[0], kind="stable")
        keys = keys[:, order]
        is_copy = np.abs(np.diff(keys)).sum(axis=0) <= SAME_COLUMN * np.abs(keys[:, :-1]).sum(
            axis=0
        )
    is_new = np.append(True, ~is_copy)[: len(order)]
    firsts = np.empty(len(order), np.int64)
    firsts[order] = order[is_new][np.cumsum(is_new) - 1]
    return firsts


def _check_room(q: int, room: float, features: _Features) -> None:
    count = int(np.count_nonzero(features.competes))
    if count == 0:
        raise ValueError(
            "there is nothing to select: every column is constant, unpenalized or left out"
        )
    if q == 0:
        raise ValueError(
            f"among {counted(count, 'feature')}, even one for each half would pass expected_false: "
            f"raise it to {math.ceil(100 / room) / 100:g}, or raise the threshold"
        )


def _select(
    data: Data, loss: Loss, options: Options, features: _Features, q: int, half: Any, stop: Ints
) -> tuple[Flags, bool]:
    """Flag the features that enter before there are more than q. Also say whether the path converged."""
    weights: Any = np.unpackbits(half, count=len(data.y)) * (
        1.0 if data.weights is None else data.weights
    )
    path = fit_sharing_stop(replace(data, weights=weights), loss, options, stop)
    used = np.flatnonzero(path.coefs.any(axis=0))
    entries = np.full(len(features.competes), np.inf)
    np.minimum.at(entries, features.of_column[used], (path.coefs[:, used] != 0).argmax(axis=0))
    entries[~features.competes] = np.inf
    too_late = np.sort(entries)[q] if q < len(entries) else np.inf
    return features.is_forced | (entries < too_late), bool(
        path.converged.all()
    ) and path.diverged_at is None
