"""Array types, numba and parallel helpers, and the bases of settings and results."""
