"""Statistical methods on arrays, for all spots at once. They know nothing of files, R or HTML."""
