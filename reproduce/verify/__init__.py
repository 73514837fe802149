"""`verify`: judge a fit, ours or another tool's, against an independent optimum."""
