"""The figures of `diagnose`, `novelty` and `classify`."""
