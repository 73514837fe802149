"""The exact methods, each in a file or folder of its own, and the router that chooses among them."""
