"""Step 1: a file's bytes become a Grid of text, or a Container."""
