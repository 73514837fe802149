"""Many small fits to dense data in one call, each scaled, solved and certified in the same workspace."""
