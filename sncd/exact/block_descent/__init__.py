"""Block coordinate descent for the least-squares group lasso."""
