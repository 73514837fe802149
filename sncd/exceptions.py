"""The warnings that sncd gives."""


class ConvergenceWarning(UserWarning):
    """A solver stopped at some λ without meeting its stopping rule.

    The estimators give a subclass that is also scikit-learn's warning of this name.
    """


class GridWarning(UserWarning):
    """The best λ, by cross-validation or by `Path.select`, seems to lie outside the grid that was searched."""
