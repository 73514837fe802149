"""Studies of sncd itself: scaling, routing, recovery, coverage and real tables."""
