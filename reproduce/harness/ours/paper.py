# /// solver
# penalties = ["lasso", "elastic net"]
# tasks = ["path"]
# intercept = [true, false]
# storage = ["dense", "sparse"]
# tolerances = [1e-3, 1e-5, 1e-9, 1e-11]
# compile_seconds = 180
# on_request = true
# shortfall = "For a quantile it minimizes the paper's smoothed loss. For the other losses, coordinate descent needs many cycles among correlated columns"
# [variants]
# ASR = { name = "SNCD-ASR", solver = "sncd", on_request = false }
# SR = { name = "SNCD-SR", solver = "sncd", screening = "strong" }
# NVS = { name = "SNCD-NVS", solver = "sncd", screening = "none" }
# printed = { name = "sncd-printed", solver = "sncd-printed" }
# sna = { name = "sna", solver = "sna", losses = ["huber"] }
# sna-printed = { name = "sna-printed", solver = "sna-printed", losses = ["huber"] }
# ///
"""The paper's algorithms as entrants: with our safeguards, and as printed."""

from reproduce.harness.ours.library import fit

__all__ = ["fit"]
