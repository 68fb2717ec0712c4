"""What the commands print before and after their work."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from dige_compare.cli.console import say
from dige_compare.cli.options import Reading, given
from dige_compare.common.errors import Notice, collect_warnings
from dige_compare.design.experiment import Experiment
from dige_compare.store.folder import Destination, Files
from dige_compare.store.request import open_experiment


@contextmanager
def printed_warnings() -> Iterator[list[Notice]]:
    with collect_warnings() as messages:
        try:
            yield messages
        finally:
            for message in messages:
                say(f"Warning: {message}", error=True)


def load_experiment(reading: Reading) -> Experiment:
    """Read the experiment, and print what was understood."""
    experiment = open_experiment(given(reading))
    say(experiment)
    return experiment


def claim(
    out: Path, command: str, names: Iterable[str], inputs: Iterable[Path | None], overwrite: bool
) -> Destination:
    """Before the work starts, make sure that files of these names can be written."""
    destination = Destination(out, command, list(inputs), overwrite)
    with printed_warnings():
        destination.check(names)
    return destination


def publish(destination: Destination, files: Files) -> None:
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
