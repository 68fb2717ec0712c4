"""Corrections for testing many spots."""
