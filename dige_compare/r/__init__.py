"""The proof against R. Only ``bridge`` imports rpy2, and only when it is asked to start R."""
