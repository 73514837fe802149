import json
from pathlib import Path

import numpy as np
import pandas as pd

FROM_R = json.loads(Path(__file__).with_name("from_r.json").read_text("utf-8"))


def survey(n=400, seed=0):
    rng = np.random.default_rng(seed)
    x, z, firm = rng.uniform(1, 3, n), rng.standard_normal(n), rng.integers(40, size=n)
    sector = rng.choice(["farm", "shop", "tech"], n)
    noise = x * rng.standard_normal(n) + rng.standard_normal(40)[firm]
    y = 1 + 2 * x - z + (sector == "tech") + noise
    return pd.DataFrame(
        {"y": y, "x": x, "z": z, "sector": sector, "firm": firm, "w": rng.uniform(0.5, 2, n)}
    )
