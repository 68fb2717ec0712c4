"""A run's life: started, cancelled, killed, served, and opened after a restart."""

import asyncio
import json
import os
import re
import shutil
import sys
import time
import traceback

import psutil
import pytest

import dige_compare as dc
from dige_compare.analysis.settings import OPTIONS
from dige_compare.app.form import FIELDS, message, on_page, values_of
from dige_compare.app.job import without_places
from dige_compare.app.run import Run
from dige_compare.app.second import SecondProcess
from dige_compare.cli.options import analyze_command
from dige_compare.common.errors import notice
from dige_compare.common.spelling import front_end
from tests.app.serving import App
from tests.io import made_up
from tests.support import ROOT, refused, until

ENDLESS = {"choose": "yes", "shuffles": "100000", "test": "moderated"}


class Fatal:
    """It kills the process that receives it."""

    def __reduce__(self):
        return os._exit, (1,)


def children(process, word):
    """Those whose command line has this word."""
    alive = (x for x in psutil.Process(process.pid).children() if not is_gone(x))
    return [x for x in alive if word in " ".join(x.cmdline())]


def trying(app, run):
    """Waits for the first trial of a run."""
    until(lambda: app.ask("GET", run)["progress"]["done"])


def is_gone(process):
    try:
        return process.status() == "zombie"
    except psutil.NoSuchProcess:
        return True


@pytest.fixture(scope="module")
def finished(app, tmp_path_factory):
    names = ["control_*", *made_up.NAMES[1:]]
    table = made_up.write(tmp_path_factory.mktemp("table") / "t.csv", made_up.table(names))
    run = app.begin(table)
    cells = [[x, "group", f"--{y}"] for x, y in zip(names, made_up.GROUPS, strict=True)]
    app.enter(run, cells=cells, left_out={"control_*": True})
    app.start(run)
    assert app.ended(run)["status"] == "done"
    return run


def test_a_run_is_an_ordinary_folder_also_when_moved(app, finished, cli, tmp_path):
    moved = shutil.copytree(app.folder(finished), tmp_path / "moved")
    assert list(dc.load(moved).experiment.samples.index) == made_up.NAMES[1:]
    repeated = cli("analyze", "--from", moved / "run.json", "--no-report", "--out", "again")
    assert (tmp_path / "again/spots.csv").read_bytes() == (moved / "spots.csv").read_bytes()
    inputs = json.loads((tmp_path / "again/run.json").read_text())["inputs"]
    assert inputs["table"]["relative_path"].endswith("/t.csv")
    assert "changed since" not in repeated.err


def test_r_verifies_a_run(app, finished, cli, r):
    cli("verify", "--from", app.folder(finished) / "run.json", "--out", "verified")


def test_only_a_runs_own_results_are_served(app, finished, table):
    folder = app.folder(finished)
    report = app.request("GET", f"{finished}/results/report.html")
    assert report.body == (folder / "report.html").read_bytes()
    assert report.headers["Content-Security-Policy"].startswith("sandbox")
    (folder / "mine.txt").write_text("private")
    (folder / "reproduce.R").unlink()
    (folder / "reproduce.R").symlink_to(table)
    for name in (
        "mine.txt",
        "reproduce.R",
        "inputs/1/t.csv",
        "../.app.lock",
        "%2e%2e/.app.lock",
        table,
    ):
        assert (
            app.request("GET", f"{finished}/results/{str(name).replace(' ', '%20')}").status == 404
        )
    for name in "..", "..%2fguard.py", "../guard.py":
        assert app.request("GET", name).status == 404
    packed = app.request("GET", f"{finished}/everything").body
    assert b"spots.csv" in packed and b"mine.txt" not in packed and b"reproduce.R" not in packed
    assert b"/inputs/" not in packed
    assert b"/inputs/1/t.csv" in app.request("GET", f"{finished}/everything?inputs=1").body


def test_a_finished_run_stays_as_it_is(app, finished):
    for method, part in ("PATCH", ""), ("DELETE", ""), ("PUT", "/inputs/table"), ("POST", "/start"):
        assert app.request(method, finished + part, {"options": {"alpha": "0.1"}}).status == 409
    copy = app.ask("POST", f"{finished}/copy")
    assert (copy["status"], copy["sheet"]) == ("draft", app.ask("GET", finished)["sheet"])
    app.ask("DELETE", f"runs/{copy['name']}")
    assert not (app.out / copy["name"]).exists()


def test_another_file_keeps_the_entries_but_not_the_old_files_scale(app, table, tmp_path):
    run = app.begin(
        made_up.write(tmp_path / "l.csv", made_up.table(values=made_up.LOGS)), scale="log2"
    )
    app.enter(run, cells=[["control_1", "batch", "May"]], options={"alpha": "0.1"})
    found = app.upload(run, "table", table)
    assert (found["table"]["scale"], found["options"]) == ("linear", {"alpha": "0.1"})
    assert [row["cells"][1] for row in found["sheet"]["rows"]][:2] == ["May", ""]
    assert app.upload(run, "table", tmp_path / "l.csv")["options"]["scale"] == "log2"
    app.ask("DELETE", run)
    assert not app.folder(run).exists()


def test_a_tab_cannot_start_what_another_has_changed(app, table):
    run = app.begin(table)
    shown = app.ask("GET", run)["version"]
    app.enter(run, options={"control": "treated"})
    answer = app.request("POST", f"{run}/start", {"version": shown})
    assert answer.status == 409 and b"another tab" in answer.body


def test_of_two_runs_at_once_one_is_cancelled_and_one_is_killed(table, tmp_path):
    (tmp_path / "random.py").write_text("raise SystemExit")  # in the app's current folder
    with App(tmp_path / "runs", "--no-browser", "--jobs", "2") as app:
        first, second = (app.begin(table, **ENDLESS) for _ in range(2))
        app.start(first)
        trying(app, first)
        [cancelled] = children(app.process, "app.job")
        until(lambda: len(children(cancelled, "LokyProcess")) == 2, seconds=60)
        started = cancelled.children()
        app.start(second)
        assert app.ask("POST", f"{first}/cancel")["status"] == "cancelled"
        assert is_gone(cancelled) and not (app.folder(first) / "run.json").exists()
        assert "spots on 8 images" in (app.folder(first) / "log.txt").read_text()

        trying(app, second)
        [killed], [reader] = children(app.process, "app.job"), children(app.process, "LokyProcess")
        started += killed.children()
        killed.kill()
        reader.kill()
        assert "ended unexpectedly" in app.ended(second)["failure"]["text"]
        until(lambda: all(map(is_gone, started)), seconds=20)
        assert app.enter(first, options={"control": "treated"})["design"]["levels"][0] == "treated"
        started = psutil.Process(app.process.pid).children()
    until(lambda: all(map(is_gone, started)), seconds=20)


def test_the_second_process_is_ready_survives_a_fatal_task_and_stops_in_the_middle_of_one():
    async def use():
        second = SecondProcess()
        try:
            assert await second.ask(lambda: "dige_compare.app.reading" in sys.modules)
            with refused("out-of-memory"):
                await second.ask(str, Fatal())
            process = psutil.Process(await second.ask(os.getpid))
            endless = asyncio.create_task(second.ask(time.sleep, 1000))
            await asyncio.sleep(0.1)
        finally:
            await second.stop()
        with refused("app-stopped"):
            await endless
        assert is_gone(process)

    asyncio.run(use())


def test_options_that_do_not_go_together_are_refused_before_the_start(app, table):
    run = app.begin(table, shuffles="5")
    found = app.ask("GET", run)
    problem = found["methods"]["problem"]
    assert problem["fields"] == ["shuffles", "choose"]
    assert (problem["code"], problem["fixes"]) == ("needs-choose", [{"choose": "yes"}])
    assert app.request("POST", f"{run}/start", {"version": found["version"]}).status == 409


def test_after_a_kill_and_a_restart_all_runs_are_there(app, finished, table, tmp_path):
    shutil.copytree(app.folder(finished), tmp_path / "runs/run-7")
    with App(tmp_path / "runs") as first:
        run = first.begin(table, **ENDLESS)
        sheet = first.enter(run, cells=[["control_1", "batch", "May"]])["sheet"]
        first.start(run)
        started = psutil.Process(first.process.pid).children()
        first.process.kill()
        until(lambda: all(map(is_gone, started)))
    shutil.copytree(ROOT / "tests/app/version-0.3", tmp_path / "runs", dirs_exist_ok=True)
    (half := first.folder(run) / "inputs/.upload-half").touch()
    with App(tmp_path / "runs") as second:
        assert not half.exists()
        assert second.request("GET", f"/{first.token}/").status == 403
        listed = [(x["name"], x["status"]) for x in second.ask("GET", "runs/")["runs"]]
        assert listed == [("run-8", "failed"), ("run-7", "done"), ("run-1", "failed")]
        old = second.ask("GET", "runs/run-1/check")
        assert old["design"]["levels"] == ["b", "a"]
        gone, *_ = second.enter("runs/run-1", options={"shuffles": ""})["methods"]["warnings"]
        assert gone["text"].startswith("This version has no option “Needed in: all”")
        assert old["failure"]["text"].startswith("“Trials”") and old["failure"]["fields"] == []
        assert second.request("GET", "runs/run-7/results/report.html").status == 200
        again = second.ask("GET", f"{run}/check")
        assert again["ready"] and again["sheet"] == sheet
        assert "closed before this was finished" in again["failure"]["text"]


def test_a_run_with_an_option_that_is_gone_is_not_passed_off_as_a_plain_command():
    run = Run.open(ROOT / "tests/app/version-0.3/run-1")
    assert run.command().startswith("dige-compare analyze --from ")
    del run.options["needed_in"]
    assert run.command().endswith("--control b --shuffles 5")


def test_every_option_of_a_pipeline_has_a_field_whose_choices_are_words_of_analyze():
    assert set(OPTIONS) <= set(FIELDS)
    assert len({field.label for field in FIELDS.values()}) == len(FIELDS)
    assert not [field for field in FIELDS.values() if "--" in field.help or "`" in field.help]
    assert "log10" in FIELDS["scale"].choices
    entered = {"ratios": "no", "missing": "-9\n\nn.d.", "choose": "no", "alpha": " 0,1"}
    words = "--volumes --missing -9 --missing n.d. --alpha 0.1"
    assert analyze_command(values_of(entered)) == f"dige-compare analyze {words}"


def test_a_message_gets_the_pages_fields_and_the_users_file_names():
    text = "In table.csv, 'table.csv' is odd. Use `--scale log2`, `--ignore NAME` or `--samples`."
    fixes = [{"scale": "log2", "ratios": False}, {"ignore": ("a", "b")}, {"samples": "s.csv"}]
    with front_end(on_page):
        said = notice(text, code="odd", fix=fixes)
    assert message(said, {"table.csv": "mine.csv"}) == {
        "text": "In mine.csv, 'table.csv' is odd. Use “Scale: log2”, “Leave out” or “Sample sheet”.",
        "code": "odd",
        "of_folder": False,
        "fields": ["scale", "ignore"],
        "fixes": [{"scale": "log2", "ratios": "no"}, {"ignore": "a\nb"}],
    }


def test_a_sheet_without_groups_is_crossed_or_asked_for_them(app, tmp_path):
    run = app.begin(made_up.write(tmp_path / "t.csv", made_up.table(made_up.GELS)))
    cells = [[x, "diet", "ab"[i % 2]] for i, x in enumerate(made_up.GELS)]
    cells += [[x, "sex", "fm"[i // 4]] for i, x in enumerate(made_up.GELS)]
    design = app.enter(run, cells=cells, options={"reference_level": "sex=m"})["design"]
    assert design["factors"] == [["diet", ["a", "b"]], ["sex", ["m", "f"]]]
    assert b"# reference_level: diet=a" in app.request("GET", f"{run}/sheet").body
    todo = app.enter(run, left_out={"gel01": True, "gel03": True})["design"]["todo"]
    assert todo["fields"] == ["group", "formula"] and "~ diet * sex" in todo["text"]


def test_the_log_says_what_was_done_but_not_where(app, finished):
    log = (app.folder(finished) / "log.txt").read_text()
    assert f" in {app.folder(finished).name}\n" in log
    assert not re.search(r"(^|\s)(/\w|[A-Z]:\\)", log), log


def test_a_traceback_in_the_log_names_no_folder_of_this_computer(tmp_path):
    folder = tmp_path / "Zebedee's runs/run-1"
    with pytest.raises(dc.InputError) as caught:
        dc.load(folder)
    trace = without_places("".join(traceback.format_exception(caught.value)), folder)
    assert "record.py" in trace and "run-1" in trace
    assert "Zebedee" not in trace and not re.search(r'File "(/|[A-Z]:)', trace), trace
