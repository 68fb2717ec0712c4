"""What has been worked out for a result, and need not be again."""

from typing import Any

from dige_compare.analysis.result import Result


def memory_of(result: Result) -> dict[str, Any]:
    """It goes with the result to a second process, but not into the archive."""
    return vars(result).setdefault("_memory", {})
