"""Parse, differentiate and evaluate formulas. Their text is never handed to Python."""
