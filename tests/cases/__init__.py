"""Seeded cases with independent answers. The tests take a few of each, and the studies of `benchmarks` thousands."""
