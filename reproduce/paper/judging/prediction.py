"""Rules on Tables 6 and 7: prediction and selection on microarray data."""

import pandas as pd

from reproduce.paper.judging.claim import Figures, decided
from reproduce.paper.tables_6_7.outputs import frequent
from reproduce.sources.paper import PRINTED


def printed_means() -> pd.DataFrame:
    records = [
        {"model": model, "method": "ASR", **{name: pair[0] for name, pair in row.items()}}
        for model, row in PRINTED["table6"].items()
    ]
    return pd.DataFrame(records)


def robust_predicts_better(rows: pd.DataFrame) -> Figures:
    mape = rows[rows["method"] == "ASR"].groupby("model")["mape"].mean()
    robust = mape[["Huber IQR/10", "Quantile 0.5"]]
    others = mape.drop(robust.index)
    text = f"MAPE {robust.iloc[0]:.3f} and {robust.iloc[1]:.3f}, against {mape['LS']:.3f} for least squares"
    return f"{text} and {others.min():.3f} for the best other", decided(robust.max() < others.min())


def upper_quartile_wins(rows: pd.DataFrame) -> Figures:
    qpe = rows[rows["method"] == "ASR"].groupby("model")["qpe"].mean()
    return f"{qpe.idxmin()}: {qpe.min():.3f}", decided(qpe.idxmin() == "Quantile 0.75")


def steadier_selection(rows: pd.DataFrame) -> Figures:
    genes = frequent(rows[rows["method"] == "ASR"])["model"].value_counts()
    squares, huber, quantile = (genes.get(model, 0) for model in PRINTED["table7"])
    return f"{huber} and {quantile} against {squares}", decided(min(huber, quantile) > squares)
