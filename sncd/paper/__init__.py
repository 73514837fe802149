"""Yi and Huang's algorithms. Read `sncd` and `sna` beside the paper, and `departures` for what we change."""
