"""The primal-dual hybrid gradient method, which needs no factorization."""
