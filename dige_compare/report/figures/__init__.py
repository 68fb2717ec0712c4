"""The still figures, which `plots.py` finds by name."""
