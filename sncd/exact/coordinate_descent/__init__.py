"""Coordinate descent with conjugate gradients, for a smooth loss on sparse data."""
