"""Patterns that the gels share, learnt from the spots. docs/hidden.md has the definition."""
