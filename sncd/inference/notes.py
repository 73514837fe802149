"""The lines under a summary. Those that put a number in doubt are warnings too."""

from collections.abc import Sequence

from sncd.output.messages import warn_caller

MOST_NAMED = 8


class Notes(list[str]):
    def warn(self, text: str) -> None:
        self.append(text)
        warn_caller(text)


def listed(names: Sequence[str]) -> str:
    others = f" and {len(names) - MOST_NAMED:,} more" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + others


def at_quantiles(taus: Sequence[float]) -> str:
    return f"At tau={listed([f'{tau:g}' for tau in taus])}"
