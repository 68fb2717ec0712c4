"""Kernel modules that are imported when one of their functions is first called for."""

from functools import cache
from importlib import import_module
from typing import Any

_imported = cache(import_module)


class LazyModule:
    """Stands in at run time for a module that the type checker sees as imported."""

    def __init__(self, name: str) -> None:
        self._name = f"dige_compare.{name}"

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # pickling and introspection must not import it
            raise AttributeError(attribute)
        return getattr(_imported(self._name), attribute)
