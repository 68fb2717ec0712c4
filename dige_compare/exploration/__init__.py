"""Quality control and classifiers."""
