"""What the commands print before and after their work."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from dige_compare.common.errors import collect_warnings
from dige_compare.store.folder import Destination, Files


def say(text: object, *, error: bool = False) -> None:
    """Users' text is shown as text: it cannot style or control the terminal."""
    stream = sys.stderr if error else sys.stdout
    safe = "".join(x if x.isprintable() or x == "\n" else " " for x in str(text))
    encoding = stream.encoding or "utf-8"
    print(safe.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


@contextmanager
def printed_warnings() -> Iterator[None]:
    """Print each warning of the block once, when it ends, also if it ends in an error."""
    with collect_warnings() as messages:
        try:
            yield
        finally:
            for message in messages:
                say(f"Warning: {message} [{message.code}]", error=True)


def claim(
    out: Path, command: str, names: Iterable[str], inputs: Iterable[Path | None], overwrite: bool
) -> Destination:
    """Before the work starts, make sure that files of these names can be written."""
    destination = Destination(out, command, list(inputs), overwrite)
    with printed_warnings():
        destination.check(names)
    return destination


def publish(destination: Destination, files: Files) -> None:
    """Write the files, and say where they are."""
    with printed_warnings():
        notes = destination.write(files)
    for note in notes:
        say(note)
    folder = destination.folder
    say(f"Wrote {', '.join(dict.fromkeys(name.split('/')[0] for name in files))} in {folder}")
    if destination.held_results:
        say(f"They take the place of the last results of {destination.command} there.")
    if "report.html" in files:
        say(f"Open {folder / 'report.html'} in a browser.")
