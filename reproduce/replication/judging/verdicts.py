"""From a claim's rule to one of five verdicts."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import pandas as pd

from reproduce.harness.render import MISSING
from reproduce.harness.results import Result
from reproduce.replication.figure2 import outputs as figure2_outputs
from reproduce.replication.judging.claim import Claim, Contrast, Reason
from reproduce.replication.judging.speed import CELL, printed_times
from reproduce.replication.tables_6_7.outputs import N_PARTITIONS, is_paper_data
from reproduce.sources.paper import TAUS

REPRODUCED, PARTLY, NOT_REPRODUCED = "reproduced", "partly", "not reproduced"
DEPENDS, NOT_TESTED = "depends on the implementation", "not tested"
VERDICTS = (REPRODUCED, PARTLY, NOT_REPRODUCED, DEPENDS, NOT_TESTED)
OURS, LOOSE, AS_PRINTED = (
    "the safeguarded solver",
    "the safeguarded solver at tol 3e-7",
    "the printed solver",
)
CENTRED = "the printed solver on centred y"
# Each one's name for the rows that a rule calls ASR, SR, NVS and SNA.
IMPLEMENTATIONS = {
    OURS: {name: name for name in ("ASR", "SR", "NVS", "SNA")},
    LOOSE: {"ASR, tol 3e-7": "ASR"},
    AS_PRINTED: {f"printed {name}": name for name in ("ASR", "SR", "NVS", "SNA")},
    CENTRED: {"printed ASR, y centred": "ASR"},
    "hqreg": {"hqreg": "ASR", "hqreg SR": "SR", "hqreg NVS": "NVS"},
}


class Finding(NamedTuple):
    figures: str
    verdict: str
    cause: str


def listed(items: Iterable[str]) -> str:
    *most, last = items
    return f"{', '.join(most)} and {last}" if most else last


def find(claim: Claim, result: Result | None) -> Finding:
    if result is None:
        return Finding(MISSING, NOT_TESTED, f"{claim.source} has not been run.")
    views = dict(_views(claim, result.measured))
    if OURS not in views:
        return Finding(MISSING, NOT_TESTED, f"{claim.source} lacks the rows that the rule needs.")
    judged = {name: claim.judge(rows) for name, rows in views.items()}
    texts = [f"{name.capitalize()}: {text}" for name, (text, _) in judged.items()]
    figures = ". ".join(texts).replace("Hqreg", "hqreg") if len(judged) > 1 else judged[OURS][0]
    passing = [name for name, (_, holds) in judged.items() if holds]
    failing = [name for name in judged if name not in passing]
    if reason := _untestable(claim, result, not failing):
        return Finding(figures, NOT_TESTED, reason)

    missing = _shortfall(claim, result)
    reasons = [(claim.why_not[name], views[name]) for name in failing if name in claim.why_not]
    remarks = [text for why, rows in reasons if (text := _borne_out(why, rows, passing))]
    if missing:
        remarks.append(f"The data is partial: {missing}.")

    def finding(verdict: str, cause: str) -> Finding:
        return Finding(figures, verdict, " ".join(dict.fromkeys([cause, *remarks])))

    if passing and failing:
        return finding(DEPENDS, f"It holds for {listed(passing)}, but not for {listed(failing)}.")
    if passing:
        return finding(PARTLY if missing else REPRODUCED, f"It holds for {listed(passing)}.")
    text, holds = claim.in_part(views[OURS]) if claim.in_part else ("", False)
    if holds:
        return finding(PARTLY, text)
    verdict = NOT_TESTED if missing and not claim.is_universal else NOT_REPRODUCED
    return finding(verdict, f"It fails for {listed(failing)}.")


def _borne_out(why: Reason, rows: pd.DataFrame, passing: list[str]) -> str:
    if isinstance(why, Contrast):
        return why.cause if why.without_it in passing else ""
    return why if isinstance(why, str) else why(rows)


def _views(claim: Claim, rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each implementation that can be judged, with its rows under the rule's names."""
    if not claim.methods:
        yield from [(OURS, rows)] * claim.needs(rows)
        return
    is_shared = ~rows["method"].isin([name for names in IMPLEMENTATIONS.values() for name in names])
    for implementation, names in IMPLEMENTATIONS.items():
        view = rows[is_shared | rows["method"].isin(names)].replace({"method": names})
        if set(claim.methods) <= set(view["method"]) and claim.needs(view):
            yield implementation, view


def _untestable(claim: Claim, result: Result, holds: bool) -> str:
    if result.settings["quick"]:
        return "The rows are from a quick run."
    if claim.source in ("table6", "table7") and not is_paper_data(result.settings):
        outcome = "holds" if holds else "fails"
        return f"The rows are from other data, where the rule {outcome}. {claim.caveat}".strip()
    return claim.caveat


def _shortfall(claim: Claim, result: Result) -> str | None:
    rows = result.measured
    if claim.source == "figure2":
        return figure2_outputs.shortfall(result)
    if claim.source in ("table6", "table7"):
        count = result.settings.get("partitions", N_PARTITIONS)
        return f"{count} of {N_PARTITIONS} partitions" if count < N_PARTITIONS else None
    if claim.source in ("table1", "table2"):
        return (
            None
            if rows.groupby("dataset")["tau"].nunique().min() == len(TAUS)
            else "a τ is missing"
        )
    printed = printed_times(claim.source)
    wanted = set(printed[printed["method"].isin(claim.methods)].groupby([*CELL, "method"]).groups)
    lacking = wanted - set(rows.groupby([*CELL, "method"]).groups)
    return f"{len(lacking)} of the paper's {len(wanted)} cells are missing" if lacking else None
