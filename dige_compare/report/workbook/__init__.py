"""Step 4: its tables as results.xlsx."""
