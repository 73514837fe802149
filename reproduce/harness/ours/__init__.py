"""Our own entrants, in the form of the rivals."""
