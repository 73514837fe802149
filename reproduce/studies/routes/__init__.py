"""The choice of exact method, against every method forced in turn."""
