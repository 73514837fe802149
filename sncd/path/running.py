"""Run a fit so that Ctrl-C, `time_limit` and the progress bar reach it."""

import threading
from collections.abc import Callable
from typing import TypeVar

from sncd.compiled.arrays import Ints
from sncd.compiled.interrupt import new_stop_flag, run_interruptibly
from sncd.inputs.data import Data
from sncd.output.messages import notice_if_slow, progress_bar
from sncd.path.fitter import Fitter, Variant
from sncd.problem.options import SOLVERS, Options

Result = TypeVar("Result")
BRIEF_WORK = 2e7  # rows × columns × λ; an exact fit this small ends before Ctrl-C is missed


def run(
    data: Data,
    options: Options,
    work: Callable[[Fitter], Result],
    variant: Variant | None = None,
    stop: Ints | None = None,
) -> Result:
    """Ctrl-C reaches the main thread only. A pool's workers see it through the `stop` that they share."""
    is_worker = threading.current_thread() is not threading.main_thread()
    if stop is not None and is_worker and options.time_limit is None:
        return work(Fitter(data, options, stop, variant))
    stop = new_stop_flag()
    n, p = data.X.shape
    fitter = Fitter(data, options, stop, variant)
    if options.progress:
        with progress_bar("Fitting", options.n_lambdas) as show:
            return run_interruptibly(
                lambda: work(fitter), stop, options.time_limit, lambda: show(fitter.n_solved())
            )
    is_brief = n * p * max(100, options.n_lambdas, min(n, p)) <= BRIEF_WORK
    if is_brief and SOLVERS[options.solver].is_exact and options.time_limit is None:
        return work(fitter)
    with notice_if_slow(lambda: f"{fitter.n_solved()} of {options.n_lambdas} λ are solved"):
        return run_interruptibly(lambda: work(fitter), stop, options.time_limit)
