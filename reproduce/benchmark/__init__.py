"""`benchmark`: the time that each solver needs to reach each accuracy. sncd is one entrant."""
