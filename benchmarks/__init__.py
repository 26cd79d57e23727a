"""Speed, memory and accuracy. See docs/benchmarks.md."""
