"""Streams in our own layouts, whose five types of problem are formulas."""
