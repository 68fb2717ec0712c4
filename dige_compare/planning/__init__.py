"""Planning a new experiment."""
