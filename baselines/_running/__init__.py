"""Run any solver, in Python or R, in a process of its own.

A solver is `fit(X, y, model, lambdas)`, which returns the intercepts, the coefficients and perhaps its
own seconds. A `tol` parameter is swept. A function named `fit_many` beside it may take many fits at once.
"""
