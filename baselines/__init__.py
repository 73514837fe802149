"""Independent references and rivals. Nothing here imports sncd, and no solver here rescales X."""

from baselines.model import (
    Fit,
    Model,
    SolverError,
    UnavailableError,
    column_scales,
    objective,
    standardize,
)

__all__ = [
    "Fit",
    "Model",
    "SolverError",
    "UnavailableError",
    "column_scales",
    "objective",
    "standardize",
]
