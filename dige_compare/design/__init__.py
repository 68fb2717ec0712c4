"""The experiment: its values, its sample sheet and its model, checked once."""
