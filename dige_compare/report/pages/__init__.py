"""The pages, from `templates/`, with the interactive part in `scripts/`."""
