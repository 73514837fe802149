from benchopt import BaseSolver

import sncd


class Solver(BaseSolver):
    name = "sncd"
    sampling_strategy = "tolerance"

    def set_objective(self, X, y, lmbd, quantile):
        self.problem = X, y, sncd.Quantile(quantile)
        self.lmbd = lmbd

    def warm_up(self):
        self.run(1e-3)  # so that compiling is not timed

    def run(self, tol):
        tol = min(max(tol, 1e-12), 0.1)  # benchopt starts far above 1
        # The objective penalizes the coefficients as they are, so nothing is standardized.
        self.path = sncd.fit_path(*self.problem, lambdas=[self.lmbd], preprocess="none", tol=tol)

    def get_result(self):
        return {"intercept": self.path.intercepts[0], "coef": self.path.coefs[0]}
