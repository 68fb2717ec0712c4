"""The page of ``dige-compare app``, and the local server behind it."""
