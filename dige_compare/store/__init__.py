"""A result as a folder: writing it safely, loading it, and repeating its run."""
