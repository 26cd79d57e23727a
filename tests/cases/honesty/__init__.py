"""Random decks that mix the features, each judged by SciPy and by what must not change its result."""
