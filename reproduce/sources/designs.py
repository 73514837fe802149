"""The paper's two simulated designs."""

import math

import numpy as np

from baselines.model import Floats

CORRELATION = 0.25
SIGNAL_TO_NOISE = 3.0
DEGREES_OF_FREEDOM = 4


def timing_design(rng: np.random.Generator, n: int, p: int) -> tuple[Floats, Floats]:
    """Section 5.2: equicorrelated features, alternating coefficients that decay, and t noise."""
    X = rng.standard_normal((n, p))
    X *= math.sqrt(1 - CORRELATION)
    X += math.sqrt(CORRELATION) * rng.standard_normal((n, 1))
    j = np.arange(1, p + 1)
    beta = (-1.0) ** j * np.exp(-np.minimum(j - 1, 5000) / 10)  # the cap avoids subnormal numbers
    signal_variance = (1 - CORRELATION) * beta @ beta + CORRELATION * beta.sum() ** 2
    noise_variance = DEGREES_OF_FREEDOM / (DEGREES_OF_FREEDOM - 2)
    k = math.sqrt(signal_variance / noise_variance) / SIGNAL_TO_NOISE
    return X, X @ beta + k * rng.standard_t(DEGREES_OF_FREEDOM, n)


def accuracy_design(
    rng: np.random.Generator, n: int, p: int, theta: float
) -> tuple[Floats, Floats]:
    """Section 5.1, by its formula, whose correlation is 0.2 and not the 0.25 of the text."""
    X = rng.standard_normal((n, p))
    X += 0.5 * rng.standard_normal((n, 1))
    q = round(theta * min(n, p))
    beta = rng.integers(1, 11, q) * rng.choice([-1.0, 1.0], q)
    return X, 10 + X[:, :q] @ beta + rng.standard_t(DEGREES_OF_FREEDOM, n)
