"""Step 2: a Grid or a Container becomes a Table of spots by images."""
