"""Figure 2's study: its fits, its sampling in two phases, and the estimates drawn from it."""
