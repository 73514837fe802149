"""Share many fits among threads: in batches while they are small, and by `Fitter` otherwise."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sncd._input.data import Data, check_data, is_sparse
from sncd._input.options import Options
from sncd._kernels.arrays import Floats, Ints
from sncd._kernels.batch.loop import Answers
from sncd._kernels.model import KINKED
from sncd._solve.batch import Batch, new_answers, new_runs
from sncd._solve.running import run
from sncd._solve.solve import Fits, Fitter
from sncd.losses import Huber, Loss, settle_loss

MOST_BATCHED_WORK = 2e6  # rows × columns² of one fit; a larger one gains from the other methods
CHUNK_WORK = 2e7  # between two chances for Ctrl-C; chunks do not depend on the threads
MOST_CHUNK_FITS = 512


class Samples(NamedTuple):
    """Fit t is to the rows from first[t] up to end[t], for the response Y[t] or the only one."""

    X: Any
    Y: Floats
    weights: Floats | None
    first: Ints
    end: Ints
    overlap: bool

    def rows_of(self, fit: int) -> Any:
        return self.X[self.first[fit] : self.end[fit]]

    def response_of(self, fit: int) -> tuple[Floats, Floats | None]:
        rows = slice(self.first[fit], self.end[fit])
        y = self.Y[fit if len(self.Y) > 1 else 0, rows]
        return y, None if self.weights is None else self.weights[rows]


class ManyFitter:
    """`losses` differ in τ alone, and each is fitted from the one before."""

    def __init__(self, samples: Samples, losses: Sequence[Loss], options: Options) -> None:
        self._samples = samples
        self._losses = losses
        self._options = options
        m, p = len(samples.first), samples.X.shape[1]
        self.answers: Answers = new_answers(len(losses), m, p)
        self.refusals: dict[int, str] = {}  # by fit, why it has no answer
        if losses[0] == Huber():
            self.gammas = np.array([self._default_gamma(fit) for fit in range(m)])
            losses = [Huber(1.0)]  # for its box
        else:
            self.gammas = np.full(m, losses[0]._box()[2])
        self._work = (samples.end - samples.first) * (p + 1.0) ** 2
        self._is_batched = (self._work <= MOST_BATCHED_WORK) & (not is_sparse(samples.X))
        if self._is_batched.any():
            ends = samples.first, np.where(self._is_batched, samples.end, samples.first)
            self._runs = new_runs(samples[:3], ends, self.gammas, losses, options, samples.overlap)

    def _default_gamma(self, fit: int) -> float:
        y, weights = self._samples.response_of(fit)
        if weights is not None and not weights.any():
            return np.nan
        return settle_loss(Huber(), y, weights)._box()[2]

    def fit_all(self, n_jobs: int | None, show: Callable[[int], None]) -> None:
        m = len(self._work)
        total = float(self._work.sum()) * len(self._losses)
        size = int(np.clip(CHUNK_WORK * m / total, 1, MOST_CHUNK_FITS))
        chunks = [range(first, min(m, first + size)) for first in range(0, m, size)]
        done: Iterable[int] = map(self._fit_chunk, chunks)
        if n_jobs not in (None, 1):
            from joblib import Parallel, delayed

            pool = Parallel(n_jobs, require="sharedmem", return_as="generator")
            done = pool(map(delayed(self._fit_chunk), chunks))
        for count in done:
            show(count)

    def _fit_chunk(self, fits: range) -> int:
        part = slice(fits.start, fits.stop)
        tol = self._options.tol
        if self._is_batched[part].any():
            longest = int((self._runs.end[part] - self._runs.first[part]).max())
            batch = Batch(longest + 1, self._runs.X.shape[1], self._runs.kind == KINKED)
            batch.fit(self._runs, fits.start, fits.stop, tol, self.answers)
        for place in np.flatnonzero(~(self.answers.gaps[:, part] <= tol).all(axis=0)).tolist():
            fit = fits[place]
            try:
                data = check_data(
                    self._samples.rows_of(fit), None, *self._samples.response_of(fit), None, True
                )
                self._fit_alone(data, fit, self._samples.overlap and place > 0)
            except ValueError as error:
                self.refusals[fit] = str(error)
                self.answers.coefs[:, fit] = self.answers.gaps[:, fit] = np.nan
        return fits.stop

    def _fit_alone(self, data: Data, fit: int, follows_last: bool) -> None:
        out, options = self.answers, self._options
        assert options.lambdas is not None
        for q, loss in enumerate(self._losses):
            if isinstance(loss, Huber):
                loss = replace(loss, gamma=float(self.gammas[fit]))
            # A small fit that the batch left is made as `fit_path` would, with no start.
            start = None
            earlier = (q, fit - 1) if follows_last else (q - 1, fit)
            if not self._is_batched[fit] and earlier[0] >= 0 and out.gaps[earlier] <= options.tol:
                start = Fits(options.lambdas, out.coefs[earlier][:1], out.coefs[earlier][None, 1:])
            path = run(data, options, partial(Fitter.path, loss=loss, start=start))
            out.coefs[q, fit] = np.append(path.intercepts, path.coefs)
            out.gaps[q, fit] = path.gaps[0]
            out.n_iter[q, fit] = path.n_iter[0]
