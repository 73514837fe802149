"""Newton's method with conjugate gradients, for a ridge penalty on dense data."""
