"""Models turn parameters into predictions, over a leading axis of lanes."""
