"""Settings and commands in messages, spelled for the front end and the shell that show them.

A message puts a setting in backticks, as in "Use `--scale log2`." The terminal shows --scale log2,
and Python scale="log2". A value of the user's goes in through ``setting``.
"""

import json
import os
import re
import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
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


# Gets a setting's name in Python, and its value as the message wrote it, which may be empty.
Spelling = Callable[[str, str], str]

_MARKED = re.compile(r"""`--([a-z][a-z0-9-]*)(?: ("(?:[^"\\]|\\.)*"|'[^'`]*'|[^\s`"']+))?`""")
_NUMBER_OR_PLACEHOLDER = re.compile(r"[\d.]+|[A-Z]+")


def setting(name: str, value: object = None) -> str:
    """A setting for a message, by its name in Python, with any value."""
    written = "" if value is None else f" {json.dumps(value, ensure_ascii=False)}"
    return f"`--{name.replace('_', '-')}{written}`"


def plain_value(written: str) -> str:
    """A value of a message, without its quotes."""
    return json.loads(written) if written.startswith('"') else written.strip("'")


def in_terminal(name: str, written: str) -> str:
    value = quoted(plain_value(written)) if written.startswith('"') else written
    return f"--{name.replace('_', '-')} {value}".rstrip()


def in_python(name: str, written: str) -> str:
    if written and not _NUMBER_OR_PLACEHOLDER.fullmatch(written):
        written = json.dumps(plain_value(written), ensure_ascii=False)
    return f"{name}={written}"


current: ContextVar[Spelling] = ContextVar("spelling", default=in_python)


@contextmanager
def front_end(spelling: Spelling) -> Iterator[None]:
    """Spell the settings in this way, in all messages that the block makes."""
    token = current.set(spelling)
    try:
        yield
    finally:
        current.reset(token)


def spelled(message: str) -> str:
    def spell(mark: re.Match[str]) -> str:
        try:
            return current.get()(mark[1].replace("-", "_"), mark[2] or "")
        except json.JSONDecodeError:  # a user's text that only looks like a setting
            return mark[0]

    return _MARKED.sub(spell, message)


def settings_in(message: str) -> tuple[str, ...]:
    """The settings that a message marks, by their names in Python."""
    return tuple(dict.fromkeys(x[1].replace("-", "_") for x in _MARKED.finditer(message)))
