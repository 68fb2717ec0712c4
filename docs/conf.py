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


def _table(rows: list[tuple[str, str]]) -> str:
    lines = ["| Option | Meaning |", "|---|---|"]
    for usage, meaning in rows:
        escaped = usage.replace("|", r"\|")
        lines.append(f"| `{escaped}` | {_as_markdown(meaning)} |")
    return "\n".join(lines)


def options_reference() -> str:
    """Every command's --help as Markdown. An option of analyze is explained there only."""
    by_name = dict(commands(get_command(app)))
    of_analyze = {row for rows in _sections(by_name["analyze"]).values() for row in rows}
    blocks = []
    for name, command in by_name.items():
        blocks += [f"## `{name}`", _as_markdown(command.help)]
        sections = _sections(command)
        if name == "analyze":
            blocks += [f"### {heading}\n\n{_table(rows)}" for heading, rows in sections.items()]
            continue
        rows = [row for section in sections.values() for row in section]
        blocks.append(_table([row for row in rows if row not in of_analyze]))
        usages = " ".join(row[0] for row in rows if row in of_analyze)
        shared = " ".join(f"`{x}`" for x in re.findall(r"TABLE|--[\w-]+", usages))
        blocks.append(f"These are as in [`analyze`](#analyze): {shared}")
    return "\n" + "\n\n".join(blocks) + "\n"


def _append_options(_sphinx: Any, page: str, source: list[str]) -> None:
    if page == "docs/commands":
        source[0] += options_reference()


def setup(sphinx: Any) -> None:
    sphinx.connect("source-read", _append_options)
