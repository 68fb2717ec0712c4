"""Step 3: that content as still figures, which `plots.py` finds by name."""
