"""What the stored rows teach beyond the verdicts, for the report's first screen."""

from collections.abc import Mapping

import pandas as pd

from reproduce.harness.render import digits
from reproduce.harness.results import Result
from reproduce.paper.judging import accuracy, speed
from reproduce.paper.judging.intervals import mean
from reproduce.paper.judging.verdicts import AS_PRINTED, HQREG, OURS, current_rows, view


def remarks(results: Mapping[str, Result]) -> list[str]:
    lessons = {"table4": _active_block, "table3": _divergence, "table2": _warm_lp}
    found = (
        lesson(current_rows(results[name]))
        for name, lesson in lessons.items()
        if name in results and not results[name].settings["quick"]
    )
    return [text for text in found if text]


def _active_block(rows: pd.DataFrame) -> str:
    wide = rows[rows["p"] > rows["n"]]
    block, whole = (speed.ratios(wide, method, "NVS") for method in ("SNA", "printed SNA"))
    if block.empty or whole.empty or mean(block).high >= mean(whole).low:
        return ""
    return (
        "Table 4 owes SNA's cost to forming the whole Newton system, of which only the active block is needed. "
        f"Where p > n, SNA as printed takes {digits(mean(whole).value)} times as long as our SNCD. With that block alone it takes "
        f"{digits(mean(block).value)} times as long, and is the faster in {(block['log'] < 0).sum()} of {len(block)} cells."
    )


def _divergence(rows: pd.DataFrame) -> str:
    paths = view(rows, AS_PRINTED).query("loss == 'huber' and method == 'ASR'")
    diverged = paths.dropna(subset="diverged_at")
    if diverged.empty:
        return ""
    return (
        f"SNCD needs a safeguard that the paper does not print. Without one it diverges on {len(diverged)} of Table 3's {len(paths)} "
        f"Huber paths, all at γ ≤ {diverged['parameter'].max():g}. The paper's theorem assumes that some residual always lies within γ of the fit."
    )


def _warm_lp(rows: pd.DataFrame) -> str:
    name = HQREG if HQREG in set(rows["method"]) else OURS
    leads = {
        dataset: accuracy.path_ratios(part, "ASR", "HiGHS warm")
        for dataset, part in view(rows, name).groupby("dataset", sort=False)
    }
    texts = [
        f"{digits(mean(lead).value)} times as long on {data}"
        for data, lead in leads.items()
        if len(lead)
    ]
    if not texts:
        return ""
    return (
        "The paper times only an LP that starts afresh at each λ. Beside an exact LP that starts from "
        f"the last λ, {name} takes {' and '.join(texts)}."
    )
