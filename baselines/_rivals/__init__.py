"""One file for each rival. `baselines._running` describes their form."""
