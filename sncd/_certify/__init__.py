"""What `certify` adds to a fit: bounds from its dual vectors, and a judge of anyone's coefficients."""
