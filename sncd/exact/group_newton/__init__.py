"""Newton's method on the active groups of a group lasso."""
