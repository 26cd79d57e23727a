"""Studies of thousands of seeded cases. The tests run a slice of each."""
