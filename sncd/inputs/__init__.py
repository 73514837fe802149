"""Check the caller's data and arguments, and name the cause of any error."""
