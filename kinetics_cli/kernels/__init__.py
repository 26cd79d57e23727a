"""The innermost loops, as machine code. `source` is what gets compiled, and only `building` ever imports it."""
