"""The problem that `verify` judges, as the command line states it and as other tools mean it."""

from argparse import ArgumentParser, Namespace
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

import sncd
from baselines import Fit, Model, column_scales
from baselines.model import Floats
from reproduce.errors import InputError
from reproduce.harness.arguments import Several
from reproduce.harness.methods import with_paper_gamma
from reproduce.sources.readers import Dataset
from reproduce.sources.readers.dataset import find_column
from reproduce.sources.readers.levels import Dummy
from sncd.losses import Loss
from sncd.path.fit import check_inputs

PREPROCESSING = ("standardize", "rescale", "none")
LOSSES = ("quantile", "huber", "squared")
BY_FEATURE = {
    "penalty_factor": 1.0,
    "lower_bounds": -np.inf,
    "upper_bounds": np.inf,
}  # and defaults
ROUNDING = 1e-9  # share of a fit's size by which it may miss a bound


class Tool(NamedTuple):
    losses: tuple[str, ...]  # the first is the default
    preprocess: str


TOOLS = {
    "conquer": Tool(("quantile",), "standardize"),
    "glmnet": Tool(("squared",), "standardize"),
    "hqreg": Tool(LOSSES, "standardize"),
    "quantreg": Tool(("quantile",), "none"),
    "scikit-learn": Tool(("quantile", "squared"), "none"),
    "statsmodels": Tool(("quantile", "squared"), "none"),
}


def tool_named(name: str | None) -> Tool:
    return TOOLS.get(name or "", Tool(LOSSES, PREPROCESSING[0]))


def add_options(parser: ArgumentParser) -> None:
    model = parser.add_argument_group("model")
    model.add_argument("--loss", choices=LOSSES, help="(quantile; squared with --from glmnet)")
    model.add_argument(
        "--tau", action=Several, type=float, help="for the quantile loss; may be repeated (0.5)"
    )
    model.add_argument("--gamma", type=float, help="for the Huber loss (IQR(y)/10)")
    model.add_argument("--l1-ratio", type=float, default=1.0, help="0 is ridge and 1 the lasso (1)")
    model.add_argument(
        "--preprocess",
        choices=PREPROCESSING,
        help="the columns that the penalty sees (standardize; with --from, that tool's default)",
    )
    model.add_argument(
        "--weights", "--sample-weight", metavar="NAME", help="the column of the rows' weights"
    )
    model.add_argument("--offset", metavar="NAME", help="a column that is added to each prediction")
    model.add_argument("--no-intercept", action="store_true", help="fit no intercept")
    model.add_argument(
        "--groups",
        nargs="?",
        const="",
        metavar="LABELS",
        help="use the group lasso: each categorical variable's dummies are a group, or give one name for each feature with commas between",
    )
    for name in BY_FEATURE:
        model.add_argument(
            flag(name),
            action="append",
            metavar="VALUES",
            help="one number for all features, one for each with commas between, or NAME=NUMBER; may be repeated",
        )


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass(frozen=True)
class Statement:
    X: Floats
    y: Floats
    names: list[str]
    loss: Loss
    l1_ratio: float
    preprocess: str
    sample_weight: Floats | None = None
    fit_intercept: bool = True
    penalty_factor: Floats | None = None
    lower_bounds: Floats | None = None
    upper_bounds: Floats | None = None
    n_unused: int = 0  # constant columns that the tool was given too
    groups: tuple[int, ...] | None = None  # by feature, from 0

    def options(self) -> dict[str, Any]:
        """For `sncd.fit_path` and `sncd.certify`."""
        names = "l1_ratio", "preprocess", "sample_weight", "fit_intercept", *BY_FEATURE
        penalty = None if self.groups is None else sncd.GroupLasso(self.groups)
        return {name: getattr(self, name) for name in names} | {"penalty": penalty, "y_scale": 1.0}

    def model(self) -> Model:
        kind: Any = type(self.loss).__name__.lower()
        return Model(
            kind,
            getattr(self.loss, "tau", getattr(self.loss, "gamma", 1.0)),
            self.l1_ratio,
            self.penalty_factor,
            self.sample_weight,
            column_scales(self.X, self.preprocess, self.sample_weight),
            self.fit_intercept,
            lower_bounds=self.lower_bounds,
            upper_bounds=self.upper_bounds,
            groups=None if self.groups is None else np.array(self.groups),
        )

    def settled(self, lambdas: Floats | None = None) -> "Statement":
        """Check it as a fit would, and fill in the paper's γ."""
        data = check_inputs(self.X, self.y, sncd.Squared(), lambdas=lambdas, **self.options())[0]
        return replace(self, loss=with_paper_gamma(self.loss, data.y, data.weights))

    def as_meant_by(self, tool: str | None) -> tuple["Statement", float]:
        """Read `l1_ratio` and the factors as the tool's own. Also return our λ for its λ of 1."""
        if tool == "quantreg":  # it sums the loss, and halves its penalty
            return self, 0.5 / (
                len(self.y) if self.sample_weight is None else self.sample_weight.sum()
            )
        if tool == "conquer":  # its ridge term has no 1/2, and its deviations divide by n − 1
            stretch = np.sqrt(len(self.y) / (len(self.y) - 1)) if self.preprocess != "none" else 1.0
            l1, l2 = self.l1_ratio * stretch, 2 * (1 - self.l1_ratio) * stretch**2
            return replace(self, l1_ratio=float(l1 / (l1 + l2))), float(l1 + l2)
        if tool != "glmnet":
            return self, 1.0
        # It divides y by its spread, which leaves the L1 term as it is but not the ridge term.
        centre = np.average(self.y, weights=self.sample_weight) * self.fit_intercept
        spread = np.sqrt(np.average((self.y - centre) ** 2, weights=self.sample_weight)) or 1.0
        total = float(self.l1_ratio + (1 - self.l1_ratio) / spread)
        ours = replace(self, l1_ratio=self.l1_ratio / total)
        scale = total
        if self.penalty_factor is not None:  # and gives the factors a mean of 1
            counted = np.where(np.isinf(self.penalty_factor), 1.0, self.penalty_factor)
            scale /= np.append(counted, np.ones(self.n_unused)).mean() or 1.0
        return ours, scale

    def within_constraints(self, lambdas: Floats, fit: Fit) -> tuple[Fit, Floats, list[str]]:
        """Return the nearest fits that meet them, which fits did not, and the worst breach of each kind."""
        floor, ceiling = self.model().bounds(len(self.names))
        is_left_out = np.isinf(
            np.zeros(len(floor)) if self.penalty_factor is None else self.penalty_factor
        )
        coefs = np.where(is_left_out, 0.0, np.clip(fit.coefs, floor, ceiling))
        sizes = np.sqrt(np.mean(self.X**2, axis=0))
        beyond = (
            np.abs(fit.coefs - coefs)
            * sizes
            / np.maximum(np.abs(coefs) @ sizes, self.y.std() or 1.0)[:, None]
        )
        is_breached = beyond.max(axis=1) > ROUNDING
        breaches = []
        if is_breached.any():
            k, j = np.unravel_index(np.argmax(beyond), beyond.shape)
            distance = fit.coefs[k, j] - coefs[k, j]
            side = "below its lower" if distance < 0 else "above its upper"
            where = f"lies {abs(distance):.3g} {side} bound of {coefs[k, j]:g}"
            fault = (
                f"is left out, but has the coefficient {distance:g}" if is_left_out[j] else where
            )
            breaches.append(f"At λ = {lambdas[k]:.6g}, {self.names[j]!r} {fault}.")
        if not self.fit_intercept and fit.intercepts.any():
            is_breached |= fit.intercepts != 0
            breaches.append(
                f"--no-intercept was given, but an intercept is {fit.intercepts[fit.intercepts != 0][0]:g}."
            )
        return Fit(fit.intercepts * self.fit_intercept, coefs, fit.seconds), is_breached, breaches


def split_off(data: Dataset, name: str | None, option: str) -> tuple[Dataset, Floats | None]:
    """Take a column out of the features."""
    if name is None:
        return data, None
    if any(isinstance(feature, Dummy) and feature.column == name for feature in data.names):
        raise InputError(f"{option} {name!r} is categorical, not numeric")
    j = find_column(data.names, name, option)
    return data._replace(
        X=np.delete(data.X, j, axis=1), names=data.names[:j] + data.names[j + 1 :]
    ), data.X[:, j]


def state(
    data: Dataset,
    weights: Floats | None,
    arguments: Namespace,
    tau: float | None,
    aliases: list[str],
    variables: Sequence[Hashable] = (),
) -> Statement:
    """`aliases` are the solution's own names for the features, and `variables` what each was built from."""
    tool = tool_named(arguments.tool)
    loss = arguments.loss or tool.losses[0]
    if loss not in tool.losses:
        raise InputError(
            f"--from {arguments.tool} goes with --loss {' or '.join(tool.losses)}, not {loss}"
        )
    for name, owner in (("tau", "quantile"), ("gamma", "huber")):
        if getattr(arguments, name) is not None and loss != owner:
            raise InputError(f"--{name} belongs to --loss {owner}, not {loss}")
    by_feature: dict[str, Any] = {
        name: _by_feature(name, given, data.names, aliases)
        for name in BY_FEATURE
        if (given := getattr(arguments, name))
    }
    return Statement(
        data.X,
        data.y,
        data.names,
        loss_named(loss, tau, arguments.gamma),
        arguments.l1_ratio,
        arguments.preprocess or tool.preprocess,
        weights,
        not arguments.no_intercept,
        groups=_groups(getattr(arguments, "groups", None), data.names, variables),
        **by_feature,
    )


def _groups(
    given: str | None, names: list[str], variables: Sequence[Hashable]
) -> tuple[int, ...] | None:
    if given is None:
        return None
    own = [name.column if isinstance(name, Dummy) else j for j, name in enumerate(names)]
    labels: Sequence[Hashable] = (
        [word.strip() for word in given.split(",")] if given else variables or own
    )
    if len(labels) != len(names):
        raise InputError(f"--groups has {len(labels)} names for {len(names)} features")
    numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
    return tuple(numbers[label] for label in labels)


def loss_named(name: str, tau: float | None = None, gamma: float | None = None) -> Loss:
    if name == "quantile":
        return sncd.Quantile(0.5 if tau is None else tau)
    return sncd.Huber(gamma) if name == "huber" else sncd.Squared()


def _by_feature(option: str, given: list[str], names: list[str], aliases: list[str]) -> Floats:
    """Later entries overrule earlier ones, and a categorical variable's name stands for all its dummies."""
    values = np.full(len(names), BY_FEATURE[option])
    for entry in given:
        name, has_name, numbers = entry.rpartition("=")
        try:
            parsed = [float(number) for number in numbers.split(",")]
        except ValueError:
            raise InputError(f"{flag(option)} {entry!r} must be numbers or NAME=NUMBER") from None
        places = list(range(len(names)))
        if has_name:
            places = [j for j in places if name in (names[j], *aliases[j : j + 1])]
            places = places or [j for j, own in enumerate(names) if own.startswith(f"{name}=")]
            places = places or [find_column(names, name, flag(option))]
        if len(parsed) not in (1, len(places)):
            raise InputError(
                f"{flag(option)} {entry!r} has {len(parsed)} numbers for {len(places)} features"
            )
        values[places] = parsed
    return values
