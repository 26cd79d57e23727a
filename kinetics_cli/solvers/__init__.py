"""One file per method. Solvers know nothing of cards or chemistry, and never print."""
