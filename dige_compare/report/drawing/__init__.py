"""Step 1: the tools that every figure is drawn with."""
