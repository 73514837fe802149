"""The exact solver for the quantile loss: a primal simplex method with long steps."""
