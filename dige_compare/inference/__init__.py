"""Test statistics, computed for all spots at once."""
