"""Formulas, covariances, the bootstrap and tables, for unpenalized fits. It loads pandas."""
