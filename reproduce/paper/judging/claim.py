"""What a claim is."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import pandas as pd

Figures = tuple[str, bool]  # what was found, and whether the rule holds
Rule = Callable[[pd.DataFrame], Figures]


class Contrast(NamedTuple):
    """A cause that is said only if the rule holds for an implementation that lacks it."""

    cause: str
    without_it: str


Reason = str | Contrast | Callable[[pd.DataFrame], str]  # the last is made from the rows that fail


class Claim(NamedTuple):
    source: str
    statement: str
    rule: str
    judge: Rule
    printed: Callable[[], str]
    needs: Callable[[pd.DataFrame], bool] = lambda rows: True
    topic: str = ""  # a few words for the report's first paragraph
    methods: tuple[str, ...] = ()  # the rule is applied to each implementation that has these rows
    in_part: Rule | None = None  # a weaker rule, whose text says what holds
    caveat: str = ""  # why the rule shows nothing, whatever it finds
    is_universal: bool = False  # one case refutes it, so partial data can
    why_not: Mapping[str, Reason] = {}  # by implementation; said only if the rule fails for it
    cells: Callable[[pd.DataFrame], pd.DataFrame] = lambda rows: rows  # those that it speaks of
