"""The types that carry data between layers, and arithmetic that is safe over lanes."""
