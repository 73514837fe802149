"""`fit_path` and its result: the grid of λ, the defaults that depend on the data, and the criteria."""

from sncd.path.result import Path

__all__ = ["Path"]  # pickles name it here
