"""Run any solver, in Python or R, in a process of its own.

A solver is `fit(X, y, model, lambdas)`. It returns the intercepts and the coefficients, and may add its
own seconds and a dict of further numbers by name. A `tol` parameter is swept. A function named
`fit_many` beside it may take many fits at once.
"""
