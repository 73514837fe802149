"""Our own measurements: rivals, scaling, routing and real tables."""
