"""Reruns the papers, and measures the package. Run it with ``python -m validation``."""
