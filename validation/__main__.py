"""python -m validation [STUDY ...]"""

import argparse
import sys
import time
import warnings
from importlib import import_module
from pathlib import Path

import pandas as pd

import dige_compare as dc
from validation.document import Context, markdown

# Each study, with its line in the index. The figures stand in the reports themselves.
PAPERS = {
    "artigaud": "Its counts reproduce, all but one. Its recommended pipeline does not hold: it calls "
    "nearly as many spots with shuffled labels, and exceeds its FDR on the model that the text describes.",
    "jung2009": "Its intervals cover as claimed and agree with the calls. One row of its table, its "
    "formula for BY and one count are misprinted.",
    "jung-chapter": "Its randomization reproduces. Its power example fits no usual log base, and BY is "
    "stricter than BH, not more liberal.",
    "meleth": "On stand-in data, logs help and preprocessing changes the list, as it says. Its preferred "
    "protocol finds no more real changes, only more false ones.",
    "r-calls": "Whether R and this package call the same spots in Artigaud's simulation.",
}
OTHERS = {
    "default": "The error rate and power of the default under each trouble of real gels.",
    "recommendation": "The true error rate and power of what `compare` recommends.",
    "error-rates": "How often each test, and the pick list, has a call in pure noise, in each design.",
    "image-checks": "How often a noisy or mislabelled gel is named, and how often a sound one is.",
    "equivalence": "Whole analyses and single methods against R, and errors planted to test that.",
    "limits": "The time and memory of reading a file just under and just over each limit.",
    "benchmark": "Times beside R's and pylimma's, in every design and of whole commands.",
}
STUDIES = PAPERS | OTHERS


def _index(folder: Path) -> str:
    """List the pages that are in the folder, whichever run wrote them."""
    rows = [
        (f"[{path.read_text(encoding='utf-8').splitlines()[0][2:]}]({path.name})", summary)
        for name, summary in STUDIES.items()
        if (path := folder / f"{name}.md").exists()
    ]
    return (
        "# Reports\n\nEach page gives its method and the command that wrote it. Verdicts are computed "
        "from the numbers, by the rule stated beside them. ± is one Monte Carlo standard error.\n\n"
        f"{markdown(pd.DataFrame(rows, columns=['Report', 'In short']))}\n"
    )


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        "python -m validation", description="Rerun the papers' comparisons."
    )
    parser.add_argument(
        "studies",
        nargs="*",
        metavar="STUDY",
        help=f"{', '.join(PAPERS)} (the default); {', '.join(OTHERS)}; or all",
    )
    parser.add_argument("--data", type=Path, metavar="DIR", help="the real experiments")
    parser.add_argument("--out", type=Path, metavar="DIR", help="where to write; reports")
    parser.add_argument("--quick", action="store_true", help="run in small; writes to dige-results")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args(arguments)
    studies = STUDIES if "all" in options.studies else options.studies or PAPERS
    if unknown := set(studies) - {*PAPERS, *OTHERS}:
        parser.error(f"unknown study {min(unknown)!r}; choose from {', '.join(STUDIES)}")
    if options.seed < 0 or options.jobs < 1:
        parser.error("--seed must be at least 0, and --jobs at least 1")
    out = options.out or Path("dige-results" if options.quick else "reports")
    data = options.data and options.data.resolve()  # some studies run commands in other folders
    context = Context(data, options.quick, options.seed, options.jobs)
    flags = (
        " --data DIR" * bool(options.data) + " --quick" * options.quick + f" --seed {options.seed}"
    )
    for name in studies:
        started = time.perf_counter()
        try:
            with warnings.catch_warnings(action="ignore", category=dc.AnalysisWarning):
                page = import_module(f"validation.{name.replace('-', '_')}").run(context)
            (out / "figures").mkdir(parents=True, exist_ok=True)
            for file, content in page.figures.items():
                (out / file).write_bytes(content)
            text = page.text(f"python -m validation {name}{flags}", small=options.quick)
            (out / f"{name}.md").write_text(text, encoding="utf-8")
            (out / "README.md").write_text(_index(out), encoding="utf-8")
        except (dc.InputError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)
        print(f"Wrote {out / name}.md in {time.perf_counter() - started:.0f} s", flush=True)


if __name__ == "__main__":
    main()
