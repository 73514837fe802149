"""Five features of fifty matter, and the noise has heavy tails."""

import numpy as np
from benchopt import BaseDataset


class Dataset(BaseDataset):
    name = "simulated"

    def get_data(self):
        rng = np.random.default_rng(0)
        X = rng.standard_normal((500, 50))
        return {"X": X, "y": X[:, :5].sum(axis=1) + rng.standard_t(2, 500)}
