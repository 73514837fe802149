"""What a claim is, and the verdicts that it can get."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import pandas as pd

from reproduce.harness.results import Result

HOLDS, FAILS, INCONCLUSIVE, NOT_TESTED = VERDICTS = "holds", "fails", "inconclusive", "not tested"
Figures = tuple[str, str]  # what was found, and the rule's verdict
Rule = Callable[[pd.DataFrame], Figures]


class Claim(NamedTuple):
    source: str
    statement: str
    rule: str
    judge: Rule
    topic: str  # a few words for the report's first screen
    printed: Callable[[], str]
    needs: Callable[[pd.DataFrame], bool] = lambda rows: True
    methods: tuple[str, ...] = ("ASR",)  # an implementation is judged if it has these rows
    cells: Callable[[pd.DataFrame], pd.DataFrame] = lambda rows: rows  # those that it speaks of
    caveat: str = ""  # why the rule shows nothing, whatever it finds
    is_universal: bool = False  # one case refutes it, so partial data can
    doubt: Callable[[Result], str] = lambda result: ""  # why a failure may not be the paper's


def with_diagnostics(rows: pd.DataFrame) -> pd.DataFrame:
    """The rules read these columns, which a table has only if some solver reported them."""
    diagnostics = ["diverged_at", "unconverged", "violations"]
    return rows.reindex(columns=rows.columns.union(diagnostics, sort=False))


def decided(holds: bool) -> str:
    """For a rule on counts, which have no noise."""
    return HOLDS if holds else FAILS


def all_of(verdicts: Iterable[str]) -> str:
    given = set(verdicts)
    return next((verdict for verdict in (FAILS, INCONCLUSIVE) if verdict in given), HOLDS)
