"""The quantile lasso as a benchopt objective."""

import numpy as np
from benchopt import BaseObjective


class Objective(BaseObjective):
    name = "Quantile lasso"
    min_benchopt_version = "1.7"

    def set_data(self, X, y):
        self.X, self.y, self.lmbd, self.quantile = X, y, 0.02, 0.8

    def get_objective(self):
        return {"X": self.X, "y": self.y, "lmbd": self.lmbd, "quantile": self.quantile}

    def get_one_result(self):
        return {"intercept": 0.0, "coef": np.zeros(self.X.shape[1])}

    def evaluate_result(self, intercept, coef):
        residuals = self.y - intercept - self.X @ coef
        loss = np.mean(residuals * (self.quantile - (residuals < 0)))
        return {"value": loss + self.lmbd * np.abs(coef).sum()}
