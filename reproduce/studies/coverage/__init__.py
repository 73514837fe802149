"""How often the 95% intervals of `quantreg` and `rlm` hold the truth."""
