"""The manual's examples run, its reference pages are complete, and its links lead somewhere."""

import ast
import re
import runpy
import shlex

import pytest
from typer.main import get_command

from dige_compare.cli.main import app
from dige_compare.stats import methods
from tests.support import ROOT

MANUAL = sorted((ROOT / "docs").glob("*.md"))
SPECIFICATION = sorted((ROOT / "docs/specification").glob("*.md"))
PAGES = [ROOT / "README.md", *MANUAL, *SPECIFICATION]
BLOCK = re.compile(r"^```(console|python|text)\n(.*?)^```", re.M | re.S)
OPTION = re.compile(r"[` ](--[a-z][a-z0-9-]*)")


def text(path):
    return path.read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def site():
    return runpy.run_path(str(ROOT / "docs/conf.py"))


@pytest.fixture(scope="module")
def options(site):
    """Each command's visible options, by the command's name."""
    return {
        name: {
            spelling
            for option in command.params
            for spelling in option.opts + option.secondary_opts
            if spelling.startswith("--") and not option.hidden
        }
        for name, command in site["commands"](get_command(app))
    }


@pytest.mark.parametrize(
    "page", [x for x in PAGES if re.search("```(console|python)", text(x))], ids=lambda x: x.name
)
def test_the_examples_run(cli, tmp_path, monkeypatch, request, page):
    if page.name not in ("designs.md", "tutorial.md"):  # other tests draw the plain designs
        request.getfixturevalue("undrawn")
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # workers would only repeat the imports
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    printed = ""
    for kind, block in BLOCK.findall(text(page)):
        if kind == "python":
            exec(block, {})
        elif kind == "text":  # what the last command printed
            assert set(block.splitlines()) <= set(printed.splitlines())
        commands = [shlex.split(x) for x in re.findall(r"^\$ dige-compare (.*)", block, re.M)]
        # A report takes most of a run's time, so a block of variants draws only the first.
        for variant in [x for x in commands if x[0] == "analyze"][1:]:
            variant.append("--no-report")
        for command in commands:
            printed = cli(*command).out
            assert "Wrote" in printed


def test_every_method_is_defined():
    tables = (
        methods.NORMALIZATIONS,
        methods.TRANSFORMS,
        methods.IMPUTATIONS,
        methods.TESTS,
        methods.ADJUSTMENTS,
    )
    page = text(ROOT / "docs/specification/methods.md")
    assert [name for table in tables for name in table if f"`{name}`" not in page] == []


def test_the_site_lists_every_option_under_its_command(site, options):
    sections = re.split(r"^## `(.*)`$", site["options_reference"](), flags=re.M)[1:]
    listed = dict(zip(sections[::2], sections[1::2], strict=True))
    assert listed.keys() == options.keys()
    for command, names in options.items():
        assert names <= set(OPTION.findall(listed[command])), command


def test_every_option_in_the_manual_exists(options):
    known = {"--help"}.union(*options.values())
    of_other_programs = {"install.md", "developers.md", "data.md"}
    for page in (x for x in PAGES if x.name not in of_other_programs):
        assert set(OPTION.findall(text(page))) <= known, page.name


def codes_in_the_source():
    """The literals that are passed as a code, or as the kind of a finding about the gels."""
    for path in (ROOT / "dige_compare").rglob("*.py"):
        for call in (x for x in ast.walk(ast.parse(text(path))) if isinstance(x, ast.Call)):
            values = [x.value for x in call.keywords if x.arg in ("code", "kind")]
            if getattr(call.func, "id", "") in ("Finding", "Doubt"):
                values += call.args
            yield from (x.value for x in values if isinstance(x, ast.Constant))


def test_every_code_of_a_warning_exists():
    cells = re.findall(r"^\| (`.*?) \|", text(ROOT / "docs/warnings.md"), re.M)
    documented = set(re.findall(r"`(.+?)`", " ".join(cells)))
    assert documented
    assert documented <= set(codes_in_the_source())


def test_the_docs_stay_short():
    assert sum(len(text(page).split()) for page in (*MANUAL, *SPECIFICATION)) <= 28_000


@pytest.mark.parametrize(
    "pages",
    [[*PAGES, ROOT / "CHANGELOG.md"], sorted((ROOT / "reports").glob("*.md"))],
    ids=["docs", "reports"],
)
def test_links_lead_somewhere(pages):
    for page in pages:
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text(page)):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", text(path), re.M)
                anchors = [re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in headings]
                assert anchor in anchors, f"{page.name}: {target}#{anchor}"
