"""dige-compare app"""

from pathlib import Path
from typing import Annotated

from typer import Option

from dige_compare.cli.options import DEFAULT_OUT, valued


def open_app(
    out: Annotated[
        Path, valued("The folder that holds a folder for each run.", "DIR")
    ] = DEFAULT_OUT,
    port: Annotated[
        int, Option(help="The port; with 0, any that is free.", min=0, max=65535, metavar="N")
    ] = 0,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the link.")] = False,
    jobs: Annotated[
        int | None, Option(help="Processes for a run; one per core, up to 8.", min=1, metavar="N")
    ] = None,
) -> None:
    """Analyze gels on a page in your browser. Your files stay on this computer."""
    from dige_compare.app.server import serve

    serve(out, port, jobs, browser=not no_browser)
