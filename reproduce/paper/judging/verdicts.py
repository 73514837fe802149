"""From a claim's rule to one of five verdicts."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import pandas as pd

from reproduce.harness.render import MISSING
from reproduce.harness.results import Result
from reproduce.paper.figure2 import outputs as figure2_outputs
from reproduce.paper.judging.claim import Claim, Contrast, Reason
from reproduce.paper.judging.speed import CELL, printed_times
from reproduce.paper.tables_6_7.outputs import N_PARTITIONS, is_paper_data
from reproduce.sources.paper import TAUS

REPRODUCED, PARTLY, NOT_REPRODUCED = "reproduced", "partly", "not reproduced"
DEPENDS, NOT_TESTED = "depends on the implementation", "not tested"
VERDICTS = (REPRODUCED, PARTLY, NOT_REPRODUCED, DEPENDS, NOT_TESTED)
OURS, LOOSE, AS_PRINTED = (
    "the safeguarded solver",
    "the safeguarded solver at tol 3e-7",
    "the printed solver",
)
SNCD = ("ASR", "SR", "NVS")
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
    judged = {name: _judge(claim, rows) for name, rows in views.items()}
    texts = [f"{name.capitalize()}: {text}" for name, (text, *_) in judged.items()]
    figures = (
        ". ".join(texts).replace("Hqreg", "hqreg") if len(judged) > 1 else judged[OURS].figures
    )
    passing = [name for name, each in judged.items() if each.holds and not each.diverges]
    failing = [name for name in judged if name not in passing]
    if reason := _untestable(claim, result, not failing):
        return Finding(figures, NOT_TESTED, reason)

    missing = _shortfall(claim, result)
    reasons = [
        (claim.why_not[name], views[name])
        for name in failing
        if name in claim.why_not and claim.needs(views[name])
    ]
    remarks = [text for why, rows in reasons if (text := _borne_out(why, rows, passing))]
    if diverging := [name for name, each in judged.items() if each.diverges]:
        remarks.insert(0, f"Paths of {listed(diverging)} diverge.")
    if missing:
        remarks.append(f"The data is partial: {missing}.")

    def finding(verdict: str, cause: str) -> Finding:
        return Finding(figures, verdict, " ".join(dict.fromkeys([cause, *remarks])))

    if passing and failing:
        return finding(DEPENDS, f"It holds for {listed(passing)}, but not for {listed(failing)}.")
    if passing:
        return finding(PARTLY if missing else REPRODUCED, f"It holds for {listed(passing)}.")
    if where_finished := [name for name, each in judged.items() if each.holds]:
        return finding(
            PARTLY, f"It holds only for {listed(where_finished)}, on the paths that end."
        )
    text, holds = claim.in_part(views[OURS]) if claim.in_part else ("", False)
    if holds:
        return finding(PARTLY, text)
    verdict = NOT_TESTED if missing and not claim.is_universal else NOT_REPRODUCED
    return finding(verdict, f"It fails for {listed(failing)}.")


class _Judged(NamedTuple):
    figures: str
    holds: bool  # on the paths that reached their end
    diverges: bool


def _judge(claim: Claim, rows: pd.DataFrame) -> _Judged:
    """Whatever the claim, it fails for an implementation whose SNCD diverges in one of its cells."""
    n_diverged, n_paths = _divergences(claim, rows)
    if n_diverged == 0:
        return _Judged(*claim.judge(rows), diverges=False)
    said = f"diverges on {n_diverged} of {n_paths} paths"
    if n_diverged == n_paths or not claim.needs(rows):
        return _Judged(said, holds=False, diverges=True)
    figures, holds = claim.judge(rows)
    return _Judged(figures if "diverge" in figures else f"{figures}, but {said}", holds, True)


def _divergences(claim: Claim, rows: pd.DataFrame) -> tuple[int, int]:
    """Count SNCD's paths that diverged, and all. SNA's divergence is the subject of claims of its own."""
    if not claim.methods or "diverged_at" not in rows:
        return 0, 0
    own = rows[rows["method"].isin(set(claim.methods) & set(SNCD))]
    keys = [name for name in ("dataset", "tau", *CELL, "method") if name in own]
    has_diverged = own["diverged_at"].notna().groupby([own[key] for key in keys]).any()
    return int(has_diverged.sum()), len(has_diverged)


def _borne_out(why: Reason, rows: pd.DataFrame, passing: list[str]) -> str:
    if isinstance(why, Contrast):
        return why.cause if why.without_it in passing else ""
    return why if isinstance(why, str) else why(rows)


def _views(claim: Claim, rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each implementation that can be judged, with its rows under the rule's names."""
    rows = claim.cells(rows)
    if not claim.methods:
        if claim.needs(rows):
            yield OURS, rows
        return
    is_shared = ~rows["method"].isin([name for names in IMPLEMENTATIONS.values() for name in names])
    for implementation, names in IMPLEMENTATIONS.items():
        view = rows[is_shared | rows["method"].isin(names)].replace({"method": names})
        has_methods = set(claim.methods) <= set(view["method"])
        if has_methods and (claim.needs(view) or _divergences(claim, view)[0]):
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
    printed = claim.cells(printed_times(claim.source))
    wanted = set(printed[printed["method"].isin(claim.methods)].groupby([*CELL, "method"]).groups)
    lacking = wanted - set(rows.groupby([*CELL, "method"]).groups)
    return f"{len(lacking)} of the paper's {len(wanted)} cells are missing" if lacking else None
