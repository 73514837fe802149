"""`peers`: the benchmark on our own cases, beside each installed rival."""
