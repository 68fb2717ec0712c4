"""The manual's examples run, and its reference pages are complete."""

import ast
import re
import shlex

import pytest
from typer.main import get_command

from dige_compare.cli.main import app
from dige_compare.stats import methods
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(console|python|text)\n(.*?)^```", re.M | re.S)


def text(path):
    return path.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [x for x in PAGES if re.search("```(console|python)", text(x))], ids=lambda x: x.name
)
def test_the_examples_run(cli, tmp_path, page):
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    printed = ""
    for kind, block in BLOCK.findall(text(page)):
        if kind == "python":
            exec(block, {})
        elif kind == "text":  # what the last command printed
            assert set(block.splitlines()) <= set(printed.splitlines())
        for command in re.findall(r"^\$ dige-compare (.*)", block, re.M):
            printed = cli(*shlex.split(command)).out
            assert "Wrote" in printed


def test_every_method_is_described():
    tables = (
        methods.NORMALIZATIONS,
        methods.TRANSFORMS,
        methods.IMPUTATIONS,
        methods.TESTS,
        methods.ADJUSTMENTS,
    )
    page = text(ROOT / "docs/methods.md")
    assert [name for table in tables for name in table if f"`{name}`" not in page] == []


def test_every_option_is_described():
    commands = dict(get_command(app).commands)
    commands |= commands.pop("plan").commands
    pages = text(ROOT / "docs/commands.md") + text(ROOT / "docs/simulation.md")
    for command in commands.values():
        for option in command.params:
            assert (
                option.name == "table" or option.opts[0] in pages or f"`{option.name}`" in pages
            ), option.name


def test_every_option_in_the_manual_exists():
    commands = dict(get_command(app).commands)
    commands |= commands.pop("plan").commands
    known = {x for own in commands.values() for p in own.params for x in p.opts + p.secondary_opts}
    of_other_programs = {"install.md", "architecture.md", "data.md"}
    for page in (x for x in PAGES if x.name not in of_other_programs):
        named = set(re.findall(r"[` ](--[a-z][a-z0-9-]*)", text(page)))
        assert named <= known | {"--help"}, page.name


def test_the_warnings_are_quoted_as_the_code_words_them():
    written = "\n".join(
        node.value
        for path in (ROOT / "dige_compare").rglob("*.py")
        for node in ast.walk(ast.parse(text(path)))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    quotes = re.findall(r'"(.+?)"', text(ROOT / "docs/warnings.md"))
    assert quotes
    assert [x for quote in quotes for x in quote.split(" … ") if x not in written] == []


def test_links_lead_somewhere():
    for page in [*PAGES, *(ROOT / "reports").glob("*.md")]:
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text(page)):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", text(path), re.M)
                assert anchor in [
                    re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in headings
                ], anchor
