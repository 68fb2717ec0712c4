"""The dige-compare command."""

import gc
import os
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option, Typer

from dige_compare import __version__
from dige_compare.cli import plan
from dige_compare.cli.analyze import analyze, compare
from dige_compare.cli.console import say
from dige_compare.cli.help import GroupedCommand
from dige_compare.cli.options import DEFAULT_OUT, Jobs, valued, with_groups
from dige_compare.cli.simulate import simulate
from dige_compare.cli.study import study
from dige_compare.cli.verify import verify
from dige_compare.common.errors import InputError
from dige_compare.common.spelling import front_end, in_terminal

_PLAIN: dict[str, Any] = {
    "no_args_is_help": True,
    "add_completion": False,
    "rich_markup_mode": None,
    "pretty_exceptions_enable": False,
    "context_settings": {"help_option_names": ["-h", "--help"], "max_content_width": 110},
}

app = Typer(**_PLAIN)
planning = Typer(help="Plan an experiment: its size, or its layout.", **_PLAIN)


@app.command("app")
@with_groups
def open_app(
    out: Annotated[
        Path, valued("The folder that holds a folder for each run.", "DIR")
    ] = DEFAULT_OUT,
    port: Annotated[
        int, Option(help="The port; with 0, any that is free.", min=0, max=65535, metavar="N")
    ] = 0,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the link.")] = False,
    jobs: Jobs = None,
) -> None:
    """Analyze gels on a page in your browser. Your files stay on this computer."""
    from dige_compare.app.server import serve

    serve(out, port, jobs, browser=not no_browser)


for command in analyze, compare, study, verify, simulate:
    app.command(cls=GroupedCommand)(command)
for step in plan.power, plan.layout:
    planning.command(cls=GroupedCommand)(step)
app.add_typer(planning, name="plan")


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"dige-compare {__version__}")
        raise Exit


def _show_r_file(wanted: bool) -> None:
    if wanted:
        from dige_compare.r.bridge import script_folder

        say(script_folder() / "dige_analyze.R")
        raise Exit


@app.callback()
def _top(
    version: Annotated[
        bool, Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
    r_file: Annotated[
        bool,
        Option(
            "--r-file", help="Show the file that gives R dige_analyze().", callback=_show_r_file
        ),
    ] = False,
) -> None:
    """Compare protein spots between groups on 2-D gels and DIGE, and test the methods on your gels.

    \b
    Start with: dige-compare analyze --example --choose
    """


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 1 if a verification failed, and 2 for bad input or a missing R."""
    try:
        with front_end(in_terminal):
            # On Windows, Typer would take the ~ of a formula for the home folder, and * for files.
            app(arguments, prog_name="dige-compare", windows_expand_args=False)
    except InputError as error:
        say(f"Error: {error}", error=True)
        sys.exit(2)
    except MemoryError:
        say("Error: this machine ran out of memory. Use fewer spots or --jobs.", error=True)
        sys.exit(2)


def program() -> None:
    """``main``, in a process that does nothing else."""
    # joblib's workers must not import a file such as random.py from the current folder.
    os.environ["PYTHONSAFEPATH"] = "1"
    # Imports and figures make many objects and little garbage, which Python would keep searching.
    gc.set_threshold(1_000_000, 20, 20)
    try:
        main()
    finally:
        gc.freeze()
