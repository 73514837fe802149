"""One rival's row of `peers`, however its run ends."""

import warnings
from collections.abc import Callable

from baselines import Fit, SolverError, UnavailableError
from baselines.model import Floats, RivalWarning
from baselines.r_rivals import GAVE_UP, TooSlowError
from reproduce.harness.experiment import Row

RUNS, PATIENCE, RIVAL_LIMIT = 5, 2.0, 30.0  # and seconds
ACCURATE = 1e-6


def in_unit_spread(y: Floats) -> Floats:
    """Several rivals have absolute tolerances, so a competent user would not hand them dollars."""
    return y / (y.std() or 1.0)


def rival_row(name: str, solve: Callable[[], Fit], score: Callable[[Fit], Row]) -> Row:
    """A rival that was stopped has a bound on its time. One that failed is neither timed nor scored."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RivalWarning)
            fit = solve()
    except TooSlowError:
        return {"method": name, "seconds": RIVAL_LIMIT, "stopped": 1}
    except UnavailableError as error:
        return {"method": name, "skipped": str(error)}
    except SolverError as error:
        return {"method": name, "failed": str(error)}
    said = "; ".join(
        dict.fromkeys(str(one.message) for one in caught if one.category is RivalWarning)
    )
    scores = score(fit)
    if GAVE_UP.search(said) and scores["worst_D"] > ACCURATE:
        return {"method": name, "failed": said}
    return {"method": name, "seconds": fit.seconds.sum(), "warned": said or None} | scores


def best_of_runs(solve: Callable[[], Fit]) -> Fit:
    """Repeat a rival in Python as R repeats its own."""
    fits = [solve()]
    while len(fits) < RUNS and sum(fit.seconds.sum() for fit in fits) <= PATIENCE:
        fits.append(solve())
    return min(fits, key=lambda fit: fit.seconds.sum())
