"""What the names of a fit's coefficients show about how its tool read a column of text."""

from collections import Counter
from collections.abc import Sequence

from reproduce.sources.readers.numbers import is_number
from reproduce.sources.readers.spellings import gist, in_r, unwrapped


class Evidence:
    def __init__(self, coefficients: Sequence[str]) -> None:
        self._gists = Counter(gist(unwrapped(name)) for name in coefficients)

    def _count(self, column: str, level: str) -> int:
        names = {gist(name + level) for name in (column, in_r(column))}
        return sum(self._gists[name] for name in names) if gist(level) else 0

    def shows_levels(self, column: str, cells: Sequence[str | None]) -> bool:
        """Say whether a cell that is no number, such as `2+` or `<38`, has a coefficient."""
        return bool(self._gists) and any(
            self._count(column, cell) for cell in set(cells) if cell and not is_number(cell)
        )

    def as_fitted(self, column: str, cells: Sequence[str | None]) -> Sequence[str | None]:
        """Give the cells back their padding, if the fit has levels that differ by it alone."""
        typed = (
            [getattr(cell, "typed", cell) if cell else cell for cell in cells]
            if self._gists
            else []
        )
        forms = Counter(cell for cell, _ in set(zip(cells, typed, strict=False)))
        counts = {level: self._count(column, level) for level in forms if level}
        is_base_padded = bool(counts) and all(counts.values()) and forms[min(counts)] > 1
        is_split = any(count > 1 and forms[level] > 1 for level, count in counts.items())
        return typed if is_split or is_base_padded else cells
