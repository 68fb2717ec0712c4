"""Settings of Sphinx for `make docs`. Its source is the whole clone, as pages link to reports/."""

import re
from collections.abc import Iterator
from typing import Any

from typer.main import get_command

from dige_compare import __version__
from dige_compare.cli.main import app

project = "dige-compare"
release = __version__
root_doc = "docs/index"
include_patterns = ["CHANGELOG.md", "docs/**.md", "docs/*.rst", "reports/*.md"]
exclude_patterns = [".*", "site"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 4  # the anchors of GitHub, so that one link serves both
smartquotes = False  # they would turn the two hyphens of an option into a dash
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_show_search_summary = False  # a browser cannot fetch the excerpts from a folder
html_copy_source = False
html_show_copyright = False


def commands(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each command with its full name, such as "plan power"."""
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{prefix}{name} ")
        else:
            yield prefix + name, command


def _sections(command: Any) -> dict[str, list[tuple[str, str]]]:
    """The rows of a command's --help, under their headings."""
    context = command.context_class(command)
    formatter, sections, headings = context.make_formatter(), {}, []
    formatter.write_heading = headings.append
    formatter.write_dl = lambda rows: sections.update({headings[-1]: list(rows)})
    command.format_options(context, formatter)
    return sections


def _as_markdown(text: str) -> str:
    """Plain text with its punctuation escaped, and the options that it names as code."""
    return re.sub(
        r"(--[a-z][\w-]*)|([^\w\s]|_)", lambda m: f"`{m[1]}`" if m[1] else f"\\{m[2]}", text
    )


def options_reference() -> str:
    """Every command's --help as Markdown. An option of analyze is explained there only."""
    by_name = dict(commands(get_command(app)))
    of_analyze = {row for rows in _sections(by_name["analyze"]).values() for row in rows}
    lines = []
    for name, command in by_name.items():
        lines += ["", f"## `{name}`", "", _as_markdown(command.help)]
        shared = []
        for heading, rows in _sections(command).items():
            table = []
            for usage, meaning in rows:
                if "--help" in usage:
                    continue
                if name not in ("analyze", "app") and (usage, meaning) in of_analyze:
                    shared += [f"`{x}`" for x in re.findall(r"--[\w-]+", usage) or ["TABLE"]]
                else:
                    usage = usage.replace("|", r"\|")
                    table.append(f"| `{usage}` | {_as_markdown(meaning)} |")
            if table:
                lines += ["", f"### {heading}", "", "| Option | Meaning |", "|---|---|", *table]
        if shared:
            lines += ["", f"As in [`analyze`](#analyze), it also takes {', '.join(shared)}."]
    return "\n".join(lines) + "\n"


def _append_options(_sphinx: Any, page: str, source: list[str]) -> None:
    if page == "docs/commands":
        source[0] += options_reference()


def setup(sphinx: Any) -> None:
    sphinx.connect("source-read", _append_options)
