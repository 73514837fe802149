"""Kernels that were compiled into the wheel, so that a first fit needs neither numba nor a wait."""
