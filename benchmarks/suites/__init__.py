"""One module for each part of the table. Each has `measure(folder)`."""
