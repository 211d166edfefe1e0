"""Made-up tables with known distributions, for demos, tests and benchmarks."""
