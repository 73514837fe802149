"""The benchmark's flags, and the cases that they state."""

from argparse import ArgumentParser
from typing import Any

from reproduce.benchmark.case import Case
from reproduce.benchmark.standard_cases import LOSSES, standard_cases
from reproduce.errors import InputError
from reproduce.harness import outside
from reproduce.harness.arguments import add_file_options, at_least, share
from reproduce.harness.experiment import Settings

TIME_LIMIT = 60.0
QUICK_TIME_LIMIT = 10.0
QUICK_N_LAMBDAS = 20
OF_THE_PROBLEM = ("tau", "gamma", "l1_ratio", "lam", "n_lambdas", "lambda_min_ratio", "groups")


def add_options(parser: ArgumentParser) -> None:
    who = parser.add_argument_group("solvers")
    who.add_argument(
        "--solver",
        action="append",
        metavar="SOLVER",
        help="mine:fit, theirs.R:fit, hqreg or Name=mine:fit[rho=2]; may be repeated (every built-in one)",
    )
    outside.add_option(who)  # type: ignore[arg-type]
    who.add_argument(
        "--python",
        action="append",
        metavar="NAME=PATH",
        help="run one solver with another interpreter",
    )
    who.add_argument(
        "--reference", metavar="NAME", help="the solver that ratios are against (the first)"
    )
    who.add_argument("--list", action="store_true", help="show every solver and data set, and stop")

    what = parser.add_argument_group("cases")
    what.add_argument(
        "--data",
        dest="datasets",
        action="append",
        metavar="DATA",
        help="NxP, a name from --list, or a file; may be repeated (our own list of cases)",
    )
    what.add_argument(
        "--only",
        metavar="TEXT",
        help='run the cases whose name or kind contains this, such as "Huber"',
    )
    what.add_argument("--loss", action="append", choices=LOSSES, help="may be repeated (quantile)")
    what.add_argument("--tau", type=share, help="of the quantile loss (0.5)")
    what.add_argument(
        "--gamma",
        type=at_least(float, 1e-12),
        help="of the Huber loss (a tenth of y's interquartile range)",
    )
    what.add_argument(
        "--l1-ratio", type=share, metavar="SHARE", help="1 for the lasso, 0 for ridge (1)"
    )
    what.add_argument(
        "--groups", action="store_true", help="the group lasso, for data that has groups"
    )
    what.add_argument(
        "--lambda", dest="lam", type=at_least(float, 0), help="one fit, in place of a path"
    )
    what.add_argument(
        "--n-lambdas", type=at_least(int, 1), metavar="K", help="length of the path (100)"
    )
    what.add_argument(
        "--lambda-min-ratio", type=share, metavar="SHARE", help="its end, over λmax (0.05)"
    )
    add_file_options(parser.add_argument_group("files"))

    how = parser.add_argument_group("measuring")
    how.add_argument(
        "--repetitions",
        type=at_least(int, 1),
        metavar="N",
        help="each draws new simulated data (1)",
    )
    how.add_argument(
        "--time-limit",
        type=at_least(float, 0.01),
        metavar="SECONDS",
        help=f"for one run ({TIME_LIMIT:g})",
    )
    how.add_argument(
        "--baseline", metavar="FILE", help="an earlier benchmark.csv; exit with 1 on a regression"
    )


def time_limit(settings: Settings) -> float:
    return settings.options.get("time_limit", QUICK_TIME_LIMIT if settings.quick else TIME_LIMIT)


def _stated(settings: Settings, usual_losses: tuple[str, ...]) -> list[Case]:
    options = settings.options
    losses: Any = options.get("loss") or (["huber"] if "gamma" in options else usual_losses)
    for name, loss in (("tau", "quantile"), ("gamma", "huber")):
        if name in options and loss not in losses:
            raise InputError(f"--{name} is for --loss {loss}")
    for name in ("tau", "lambda_min_ratio"):
        if options.get(name) in (0, 1):
            raise InputError(f"--{name.replace('_', '-')} must lie between 0 and 1")
    shared = {"n_lambdas": QUICK_N_LAMBDAS} if settings.quick else {}
    shared |= {name: options[name] for name in OF_THE_PROBLEM[2:-1] if name in options}
    parameters = {"quantile": options.get("tau"), "huber": options.get("gamma")}
    return [
        Case(name, loss, parameters.get(loss), is_grouped="groups" in options, **shared)  # type: ignore[arg-type]
        for name in dict.fromkeys(options["datasets"])
        for loss in dict.fromkeys(losses)
    ]


def _searched_text(case: Case) -> str:
    return "\n".join([case.name, case.loss, case.work]).casefold()


def cases(settings: Settings, usual_losses: tuple[str, ...]) -> list[Case]:
    options = settings.options
    if "datasets" in options:
        found = _stated(settings, usual_losses)
    elif given := [name for name in OF_THE_PROBLEM if name in options]:
        raise InputError(
            f"--{given[0].replace('lam', 'lambda', given[0] == 'lam').replace('_', '-')} needs --data"
        )
    else:
        found = [c for c in standard_cases(settings.quick) if c.loss in options.get("loss", LOSSES)]
    if len({case.name for case in found}) < len(found):
        raise InputError("two data sets have the same name: rename one file")
    wanted = options.get("only", "").casefold()
    chosen = [case for case in found if wanted in _searched_text(case)]
    if not chosen:
        raise InputError(
            f"--only matches none of: {'; '.join(dict.fromkeys(c.work or c.name for c in found))}"
        )
    return chosen
