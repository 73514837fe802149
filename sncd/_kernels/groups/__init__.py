"""The group lasso: its certificate, and Newton's method on the active groups."""
