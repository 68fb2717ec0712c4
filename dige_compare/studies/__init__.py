"""Trying pipelines on simulated gels and on the noise of real ones, and choosing among them."""
