"""Step 3: the sample sheet is found, matched to the images, and completed from the table."""
