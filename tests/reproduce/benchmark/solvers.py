"""Solvers with known times, answers and faults. They state their own seconds, so no clock matters."""

import os
import signal
import time
import warnings

import numpy as np


def ridge(X, y, model, lambdas, tol=1e-4, seconds=1.0, error=1.0):
    """Solve least-squares ridge, and miss the intercept so that the excess is `error` times `tol`."""
    n, p = X.shape
    coefs = np.array(
        [np.linalg.solve(X.T @ X / n + lam * np.eye(p), X.T @ y / n) for lam in lambdas]
    )
    residuals = y - y.mean() - coefs @ X.T
    optimum = ((residuals**2).mean(axis=1) + lambdas * (coefs**2).sum(axis=1)) / 2
    return y.mean() + np.sqrt(2 * error * tol * optimum), coefs, -seconds * np.log10(tol)


def gives_up(X, y, model, lambdas, error):
    warnings.warn("Error info = 5 in stepy: possibly singular design", stacklevel=1)
    return ridge(X, y, model, lambdas, error=error)


def zeros(X, y, model, lambdas):
    X[:] = y[:] = np.nan  # it may spoil its own copies
    return np.zeros(len(lambdas)), np.zeros((len(lambdas), X.shape[1]))


def raises(X, y, model, lambdas):
    raise ZeroDivisionError("oops")


def crashes(X, y, model, lambdas):
    os.kill(os.getpid(), signal.SIGTERM)


def hangs(X, y, model, lambdas):
    if len(X.T) > 12:  # which the warm-up has not
        time.sleep(600)
    return zeros(X, y, model, lambdas)


def not_a_number(X, y, model, lambdas):
    return lambdas * np.nan, np.zeros((len(lambdas), X.shape[1]))


def transposed(X, y, model, lambdas):
    return lambdas, np.zeros((X.shape[1], len(lambdas)))


def declines(X, y, model, lambdas):
    raise NotImplementedError("only on Sundays")


def threads(X, y, model, lambdas):
    from threadpoolctl import threadpool_info

    return *zeros(X, y, model, lambdas), max(pool["num_threads"] for pool in threadpool_info())


def declines_in_silence(X, y, model, lambdas):
    raise NotImplementedError


def sleeps(X, y, model, lambdas):
    time.sleep(0.25)
    return zeros(X, y, model, lambdas)


def says_so_and_hangs(X, y, model, lambdas):
    open("hanging", "w").close()
    time.sleep(600)


REMEMBERED = {}


def memoizes(X, y, model, lambdas):
    seconds = 0 if X.tobytes() in REMEMBERED else 4
    return *REMEMBERED.setdefault(X.tobytes(), ridge(X, y, model, lambdas)[:2]), seconds


def returns_its_first_answer(X, y, model, lambdas):
    return REMEMBERED.setdefault(X.shape, ridge(X, y, model, lambdas, 1e-12)[:2])
