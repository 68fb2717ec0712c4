"""Checks of the gels behind a result, and what their remedies would do."""
