"""From bytes to cards, numbers and tables, with the position of everything."""
