"""From a Study to its results: fitted, simulated, ranked or predicted."""
