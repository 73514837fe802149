"""From a claim's rule to a verdict on each implementation."""

import re
from typing import NamedTuple

import pandas as pd

from reproduce.harness.render import MISSING
from reproduce.harness.results import Result
from reproduce.paper.figure2 import outputs as figure2_outputs
from reproduce.paper.figure2.summaries import hqreg_subsample
from reproduce.paper.judging.claim import FAILS, INCONCLUSIVE, NOT_TESTED, Claim, with_diagnostics
from reproduce.paper.judging.speed import CELL, printed_times
from reproduce.paper.tables_6_7.outputs import N_PARTITIONS, is_paper_data
from reproduce.sources.paper import TAUS

HQREG, OURS, AS_PRINTED = "hqreg", "our SNCD", "as printed"
# Each one's name for the rows that a rule calls ASR, SR, NVS and SNA.
IMPLEMENTATIONS = {
    HQREG: {"hqreg": "ASR", "hqreg SR": "SR", "hqreg NVS": "NVS"},
    OURS: {name: name for name in ("ASR", "SR", "NVS", "SNA")},
    AS_PRINTED: {f"printed {name}": name for name in ("ASR", "SR", "NVS", "SNA")},
}


class Finding(NamedTuple):
    figures: str
    verdict: str
    cause: str = ""  # of a verdict that the figures do not explain


def find(claim: Claim, result: Result | None) -> dict[str, Finding]:
    """Judge the claim for each of `IMPLEMENTATIONS`."""
    if result is None:
        return dict.fromkeys(
            IMPLEMENTATIONS, Finding(MISSING, NOT_TESTED, f"{claim.source} has not been run.")
        )
    rows = claim.cells(current_rows(result))
    return {name: _judge(claim, result, view(rows, name)) for name in IMPLEMENTATIONS}


def current_rows(result: Result) -> pd.DataFrame:
    """Up to 0.4.0 the printed solvers started at zero, so their rows of that time judge nothing."""
    rows = with_diagnostics(result.measured)
    if "method" in rows and re.match(r"sncd 0\.[1-4]\.", result.facts.get("versions") or ""):
        return rows[~rows["method"].str.startswith("printed")]
    return rows


def deciding(findings: dict[str, Finding]) -> str:
    """The paper's claims are about hqreg, so it speaks wherever it ran."""
    return OURS if findings[HQREG].verdict == NOT_TESTED else HQREG


def view(rows: pd.DataFrame, implementation: str) -> pd.DataFrame:
    """Return one implementation's rows under the names that the rules use, beside the rivals'."""
    if "method" not in rows:
        return _figure2_view(rows, implementation)
    names = IMPLEMENTATIONS[implementation]
    of_others = [name for each in IMPLEMENTATIONS.values() for name in each if name not in names]
    return rows[~rows["method"].isin(of_others)].replace({"method": names})


def _figure2_view(rows: pd.DataFrame, implementation: str) -> pd.DataFrame:
    """A row is a fit, with a column for each solver that ran."""
    if implementation == HQREG and len(own := hqreg_subsample(rows)):
        return own.assign(method="ASR", sncd_D=own["hqreg_D"], sncd_status="ok", over_budget=0)
    return rows.assign(method="ASR").head(None if implementation == OURS else 0)


def _judge(claim: Claim, result: Result, rows: pd.DataFrame) -> Finding:
    if not set(claim.methods) <= set(rows["method"]) or not claim.needs(rows):
        return Finding(MISSING, NOT_TESTED, f"{claim.source} lacks the rows that the rule needs.")
    figures, verdict = claim.judge(rows)
    if cause := _untestable(claim, result, verdict):
        return Finding(figures, NOT_TESTED, cause)
    if verdict == FAILS and (cause := claim.doubt(result)):
        return Finding(figures, INCONCLUSIVE, cause)
    is_refuted = verdict == FAILS and claim.is_universal
    if not is_refuted and (missing := _shortfall(claim, result, rows)):
        return Finding(figures, INCONCLUSIVE, f"The data is partial: {missing}.")
    return Finding(figures, verdict)


def _untestable(claim: Claim, result: Result, verdict: str) -> str:
    if result.settings["quick"]:
        return "The rows are from a quick run."
    if claim.source in ("table6", "table7") and not is_paper_data(result.settings):
        return f"The rows are from other data, where the rule {verdict}. {claim.caveat}".strip()
    return claim.caveat


def _shortfall(claim: Claim, result: Result, rows: pd.DataFrame) -> str | None:
    if claim.source == "figure2":
        return figure2_outputs.shortfall(result)
    if claim.source in ("table6", "table7"):
        count = result.settings.get("partitions", N_PARTITIONS)
        return f"{count} of {N_PARTITIONS} partitions" if count < N_PARTITIONS else None
    if claim.source in ("table1", "table2"):
        is_whole = rows.groupby("method")["tau"].nunique()[list(claim.methods)].min() == len(TAUS)
        return None if is_whole else "a τ is missing"
    printed = claim.cells(printed_times(claim.source))
    wanted = set(printed[printed["method"].isin(claim.methods)].groupby([*CELL, "method"]).groups)
    lacking = wanted - set(rows.groupby([*CELL, "method"]).groups)
    return f"{len(lacking)} of the paper's {len(wanted)} cells are missing" if lacking else None
