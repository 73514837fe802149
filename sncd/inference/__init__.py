"""`quantreg` and `rlm`: unpenalized fits with standard errors, tests and tables. It loads pandas."""
