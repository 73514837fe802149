"""Share many fits among threads: in batches while they are small, and by `Fitter` otherwise."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sncd.compiled.arrays import Floats
from sncd.compiled.interrupt import new_stop_flag
from sncd.exact.batch.loop import Answers
from sncd.inputs.data import Data, check_data, is_sparse
from sncd.inputs.robust import paper_gamma
from sncd.losses import Huber, Loss, Squared
from sncd.many.least_squares import fit_from_shared_rows
from sncd.many.samples import Samples
from sncd.path.fitter import Fits
from sncd.path.pilot import LEAST_ROWS, asks_for_less, default_gamma, spread_of_y
from sncd.path.quantiles import fit_in_turn
from sncd.path.running import run
from sncd.path.small_fits import Batch, new_answers, new_runs
from sncd.problem.dependence import find_dependence
from sncd.problem.model import KINKED
from sncd.problem.options import Options

MOST_BATCHED_WORK = 2e6  # rows × columns² of one fit; a larger one gains from the other methods
CHUNK_WORK = 2e7  # between two chances for Ctrl-C; chunks do not depend on the threads
MOST_CHUNK_FITS = 512
WARM_PASSES = 8  # over a window's rows, for a fit that starts from the window before
LEAST_CHUNK_WINDOWS = 32  # so that its first fit, which starts cold, hardly counts


class ManyFitter:
    """`losses` differ in τ alone, and each is fitted from the one before."""

    def __init__(self, samples: Samples, losses: Sequence[Loss], options: Options) -> None:
        self._samples = samples
        self._losses = losses
        self._options = options
        self._stop = new_stop_flag()
        assert options.lambdas is not None
        self._lam = float(options.lambdas[0])
        m, p = len(samples.first), samples.X.shape[1]
        self.answers: Answers = new_answers(len(losses), m, p)
        self.refusals: dict[int, str] = {}  # by fit, why it has no answer
        self._chooses_gamma = losses[0] == Huber()
        if self._chooses_gamma:
            self.gammas = self._by_sample(paper_gamma)
            losses = [Huber(1.0)]  # for its box
        else:
            self.gammas = np.full(m, losses[0]._box()[2])
        self._y_scales = np.ones(m)
        if self._lam > 0 and options.l1_ratio < 1:
            self._y_scales = self._by_sample(partial(spread_of_y, options))
        self._work = (samples.end - samples.first) * (p + 1.0) ** 2
        self._is_small = self._work <= MOST_BATCHED_WORK
        if samples.overlap:
            self._work *= min(1.0, WARM_PASSES / (p + 1))
        self._is_batched = (self._is_small | samples.overlap) & (not is_sparse(samples.X))
        self._is_batched &= self._work <= CHUNK_WORK
        if self._is_batched.any():
            ends = samples.first, np.where(self._is_batched, samples.end, samples.first)
            self._runs = new_runs(
                samples[:3], ends, self.gammas, self._y_scales, losses, options, samples.overlap
            )

    def _by_sample(self, statistic: Callable[[Floats, Floats | None], float]) -> Floats:
        responses = map(self._samples.response_of, range(len(self._samples.first)))
        return np.array([statistic(y, w) if w is None or w.any() else np.nan for y, w in responses])

    def fit_all(self, n_jobs: int | None, show: Callable[[int], None]) -> None:
        m = len(self._work)
        total = float(self._work.sum()) * len(self._losses)
        least = LEAST_CHUNK_WINDOWS if self._samples.overlap else 1
        size = int(np.clip(CHUNK_WORK * m / total, least, MOST_CHUNK_FITS))
        if self._lam == 0 and self._losses[0] == Squared():
            fit_from_shared_rows(self._samples, self._options, self.answers)
        chunks = [range(first, min(m, first + size)) for first in range(0, m, size)]
        done: Iterable[int] = map(self._fit_chunk, chunks)
        try:
            if n_jobs not in (None, 1):
                from joblib import Parallel, delayed

                pool = Parallel(n_jobs, require="sharedmem", return_as="generator")
                done = pool(map(delayed(self._fit_chunk), chunks))
            for count in done:
                show(count)
        finally:
            self._stop[0] = 1

    def _fit_chunk(self, fits: range) -> int:
        if (self.answers.gaps[:, fits.start : fits.stop] <= self._options.tol).all():
            return fits.stop
        if not self._chooses_gamma:
            if self._is_batched[fits.start] and not self._is_small[fits.start]:
                self._for_each(fits[:1], partial(self._fit_alone, first=fits.start))
            self._fit_batch(fits, self._lam)
        else:  # the unpenalized fit at the paper's γ shows which samples need a smaller one
            self._fit_batch(fits, 0.0)
            widest = self.gammas[fits.start : fits.stop].copy()
            self._for_each(filter(self._may_need_smaller_gamma, fits), self._choose_gamma)
            if self._lam > 0 or (self.gammas[fits.start : fits.stop] < widest).any():
                self.answers.gaps[:, fits.start : fits.stop] = np.inf
                self.answers.is_unidentified[fits.start : fits.stop] = False
                self._fit_batch(fits, self._lam)
        gaps = self.answers.gaps[:, fits.start : fits.stop]
        left = np.flatnonzero(~(gaps <= self._options.tol).all(axis=0)) + fits.start
        self._for_each(left.tolist(), partial(self._fit_alone, first=fits.start))
        return fits.stop

    def _fit_batch(self, fits: range, lam: float) -> None:
        part = slice(fits.start, fits.stop)
        if self._is_batched[part].any():
            runs = self._runs._replace(lam=lam)
            longest = int((runs.end[part] - runs.first[part]).max())
            batch = Batch(longest + 1, runs.X.shape[1], runs.kind == KINKED)
            batch.fit(runs, fits.start, fits.stop, self._options.tol, self.answers)

    def _for_each(self, fits: Iterable[int], work: Callable[[Data, int], None]) -> None:
        samples = self._samples
        for fit in fits:
            if self._stop[0]:
                raise KeyboardInterrupt
            try:
                y, weights = samples.response_of(fit)
                work(check_data(samples.rows_of(fit), None, y, weights, None, True), fit)
            except ValueError as error:
                self.refusals[fit] = str(error)
                self.answers.coefs[:, fit] = self.answers.gaps[:, fit] = np.nan

    def _may_need_smaller_gamma(self, fit: int) -> bool:
        y, weights = self._samples.response_of(fit)
        if len(y) < LEAST_ROWS or not self.answers.gaps[0, fit] <= self._options.tol:
            return len(y) >= LEAST_ROWS
        coefs = self.answers.coefs[0, fit]
        residuals = y - coefs[0] - self._samples.rows_of(fit) @ coefs[1:]
        return asks_for_less(residuals, weights, self.gammas[fit])

    def _choose_gamma(self, data: Data, fit: int) -> None:
        self.gammas[fit] = default_gamma(data, self._options, self._stop)

    def _fit_alone(self, data: Data, fit: int, first: int) -> None:
        """`first` is the first fit that this thread may start from."""
        out = self.answers
        options = replace(self._options, y_scale=float(self._y_scales[fit]))
        assert options.lambdas is not None
        losses = [Huber(float(self.gammas[fit]))] if self._chooses_gamma else self._losses
        starts: list[Fits | None] = [None] * len(losses)
        # A small fit that the batch left is made as `fit_path` would, with no start.
        if self._samples.overlap and fit > first and not (self._is_batched & self._is_small)[fit]:
            for q in np.flatnonzero(out.gaps[:, fit - 1] <= options.tol).tolist():
                coefs = out.coefs[q, fit - 1]
                starts[q] = Fits(options.lambdas, coefs[:1], coefs[None, 1:])
        paths = run(data, options, partial(fit_in_turn, losses, starts), stop=self._stop)
        for q, path in enumerate(paths):
            out.coefs[q, fit] = np.append(path.intercepts, path.coefs)
            out.gaps[q, fit] = path.gaps[0]
            out.n_iter[q, fit] = path.n_iter[0]
        if self._lam == 0:
            found = find_dependence(data.X, data.weights, options.fit_intercept)
            out.is_unidentified[fit] = found.is_unidentified
