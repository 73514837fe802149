"""Predict the solutions on tall data, where the loss is nearly quadratic in β, by a quasi-Newton step."""

import numpy as np

from sncd.compiled.arrays import Floats
from sncd.inputs.robust import typical_size
from sncd.problem.blocks import gram_matrix, loss_slopes, residuals, take_rows
from sncd.problem.model import Problem
from sncd.problem.penalties import penalty_of

BANDWIDTH = 0.3  # of the typical residual
PRIOR_ROWS = 2.0  # of usual curvature on each column, which may be rare or collinear
MOST_CURVATURE_CHANGE = 10.0  # a move that shows more has met tied rows, or is noise
MAX_ROUNDS = 8


class QuadraticModel:
    """Its Hessian is estimated on a sample of the rows, and corrected by BFGS for the last move.

    So a prediction extends the path's last direction, and bends where a column enters or leaves.
    Each c is Xᵀu, which is minus the gradient.
    """

    def __init__(self, problem: Problem, sample: Problem, beta: Floats, c: Floats) -> None:
        self._problem = problem
        self._penalty = penalty_of(problem)
        self._solution = self._centre = beta, c
        self.estimate_hessian(sample, beta)

    def estimate_hessian(self, sample: Problem, beta: Floats) -> None:
        """Difference the loss's slope over a band of residuals, as Powell's kernel estimate does."""
        r = residuals(sample, beta)
        width = BANDWIDTH * (typical_size(r / sample.root_weight) or sample.cap)
        shift = width * sample.root_weight
        curvatures = (loss_slopes(sample, r + shift) - loss_slopes(sample, r - shift)) / (2 * shift)
        band = np.union1d(0, np.flatnonzero(curvatures))  # a problem needs a row
        hessian = gram_matrix(take_rows(sample, band, np.sqrt(curvatures[band])))
        prior = PRIOR_ROWS * (sample.upper - sample.lower) / max(width, sample.gamma)
        self._estimate = self._hessian = hessian + prior * np.eye(len(beta))

    def centre_at(self, beta: Floats, c: Floats) -> None:
        move = beta - self._centre[0]
        change = self._centre[1] - c
        self._centre = beta, c
        expected_change = self._estimate @ move
        curvature = move @ change
        expected = move @ expected_change
        is_too_flat = curvature <= expected / MOST_CURVATURE_CHANGE
        is_too_steep = change @ change > MOST_CURVATURE_CHANGE * curvature * self._estimate.trace()
        if not (is_too_flat or is_too_steep or curvature > expected * MOST_CURVATURE_CHANGE):
            across = self._estimate - np.outer(expected_change, expected_change / expected)
            self._hessian = across + np.outer(change, change / curvature)

    def note_solution(self, beta: Floats, c: Floats, strength: float) -> None:
        """`c` may be wrong by the rows on a kink. The KKT conditions correct most of that."""
        threshold = strength * self._problem.l1
        slope = threshold * np.sign(beta) + strength * self._problem.l2 * beta
        self._centre = self._solution  # the move from a prediction would show mostly noise
        self.centre_at(beta, np.where(beta != 0, slope, np.clip(c, -threshold, threshold)))
        self._solution = self._centre

    def predict(self, strength: float) -> Floats:
        """Take semismooth Newton steps on the model. They can cycle, so keep the best."""
        centre, c_at_centre = self._centre
        threshold = strength * self._problem.l1
        system = self._hessian + np.diag(strength * self._problem.l2)
        c_at_zero = c_at_centre + self._hessian @ centre
        found = [centre]
        signs = np.empty(0)
        for _ in range(MAX_ROUNDS):
            beta = found[-1]
            trial = c_at_zero - system @ beta + system.diagonal() * beta
            new_signs = np.sign(trial) * (np.abs(trial) > threshold)
            new_signs[new_signs * beta < 0] = 0.0  # it stops at zero on its way through
            if np.array_equal(new_signs, signs):
                break
            signs = new_signs
            active = np.flatnonzero((signs != 0) | (threshold == 0))
            pull = (c_at_zero - threshold * signs)[active]
            found.append(np.zeros(len(beta)))
            found[-1][active] = np.linalg.solve(system[np.ix_(active, active)], pull)
        return min(found, key=lambda beta: self._objective(beta, strength))

    def _objective(self, beta: Floats, strength: float) -> float:
        centre, c = self._centre
        move = beta - centre
        loss = float(move @ (0.5 * self._hessian @ move - c))
        return loss + strength * self._penalty.value(beta)
