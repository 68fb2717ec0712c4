"""The choices of the options that are not a pipeline's. analysis/settings.py declares those."""

CORRELATIONS = ("compound", "ar1", "unstructured")
NESTINGS = ("random", "fixed")
GEL_EFFECTS = ("random", "none")
GUESSES = ("labels", "none")
TABLE_DESIGNS = ("all", "named")
MODELS = ("gels", "artigaud", "artigaud-released")
DESIGNS = ("independent", "paired", "dige")
LAYOUTS = ("dige", "dige-single", "paired", "single-stain")
SCALES = ("auto", "linear", "log2", "log10", "ln", "signed-ratio")
