"""Commands that we print, written for the user's shell."""

import os
import re
import shlex
import sys
from importlib.util import find_spec


def quoted_for_windows(word: str) -> str:
    """Double quotes, which both cmd and PowerShell know."""
    if re.fullmatch(r"--[\w-]+|\w[\w./\\:-]*", word):
        return word
    # Backslashes are special only before a quote, which includes the closing one.
    return '"' + re.sub(r'(\\+)(?="|$)', r"\1\1", word).replace('"', '""') + '"'


def quoted(word: str) -> str:
    """In double quotes where they serve every system, since a report may be read on another."""
    native = quoted_for_windows(word) if os.name == "nt" else shlex.quote(word)
    return native if native == word or re.search(r'["$`\\!]', word) else f'"{word}"'


def pip_install(requirement: str, *, upgrade: bool = False) -> str:
    """It installs into this very environment. One that uv made has no pip."""
    python = quoted(sys.executable)
    start = f"{python} -m pip install" if find_spec("pip") else f"uv pip install --python {python}"
    return f"{start} {'--upgrade ' * upgrade}{quoted(requirement)}"


def how_to_get(requirement: str, error: ImportError) -> str:
    """What to do about an optional package that failed to import: it is missing, or broken."""
    if isinstance(error, ModuleNotFoundError):
        return f"Install it with: {pip_install(requirement)}"
    return f"It fails to load ({error}). Try: {pip_install(requirement, upgrade=True)}"
