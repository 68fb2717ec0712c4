"""Step 5: the pages, from `templates/`, with the interactive part in `scripts/`."""
