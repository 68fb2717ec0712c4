"""Step 2: what there is to show of a result, as numbers and words."""
