"""One fit in stages: the null fit, λmax, the grid, and the pipeline that joins them."""
