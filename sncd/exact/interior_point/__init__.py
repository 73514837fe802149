"""A primal-dual interior-point method, alone or after Portnoy and Koenker's preprocessing."""
