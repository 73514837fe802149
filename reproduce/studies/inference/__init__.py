"""The values and times of `quantreg` and `rlm` beside R's."""
