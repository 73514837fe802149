"""One module per experiment of the paper, and two benchmarks of our own."""
