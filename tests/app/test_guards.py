"""The app lets no one else in, and takes only what it can hold."""

import http.client
import os
import re
import socket
import sys
from contextlib import contextmanager
from types import SimpleNamespace

import psutil
import pytest

from dige_compare.app import handlers
from dige_compare.io import limits
from tests.app.serving import App
from tests.support import until

METHODS = "GET", "POST", "PUT", "PATCH", "DELETE"
PATHS = [
    "", "main.js", "runs/", "runs/example", "runs/room",
    "runs/run-1", "runs/run-1/check", "runs/run-1/start",
    "runs/run-1/cancel", "runs/run-1/copy", "runs/run-1/remedies", "runs/run-1/inputs/table",
    "runs/run-1/sheet", "runs/run-1/everything", "runs/run-1/results/report.html",
]  # fmt: skip


@contextmanager
def uploading(app, run, **headers):
    """An upload whose headers are sent, and none of its body yet."""
    connection = http.client.HTTPConnection("127.0.0.1", app.port, timeout=30)
    connection.putrequest("PUT", f"/{app.token}/{run}/inputs/table?name=big.csv")
    for name, value in headers.items():
        connection.putheader(name.replace("_", "-"), value)
    connection.endheaders()
    yield connection
    connection.close()


def test_it_listens_on_the_loopback_address_only(app):
    sockets = psutil.Process(app.process.pid).net_connections()
    assert [x.laddr[:2] for x in sockets if x.status == "LISTEN"] == [("127.0.0.1", app.port)]


def test_nothing_is_served_or_done_without_the_token(app, table):
    app.begin(table)
    before = sorted(app.out.rglob("*"))
    assert all(any(re.fullmatch(route, x) for x in PATHS) for route in handlers.ROUTES)
    for start in "/", "/wrong/", f"/{app.token[:-1]}/", f"/{app.token}x/":
        for path in PATHS:
            for method in METHODS:
                answer = app.request(method, start + path)
                assert answer.status == 403 and app.token not in str(answer)
    assert sorted(app.out.rglob("*")) == before
    assert len(app.token) >= 32


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "example.invalid"},
        {"Host": "127.0.0.1.example.invalid:{}"},
        {"Host": "example.invalid:{}", "Origin": "http://example.invalid:{}"},
        {"Origin": "https://example.invalid"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
    ],
)
def test_a_foreign_host_or_origin_is_refused_even_with_the_token(app, headers):
    headers = {name: value.format(app.port) for name, value in headers.items()}
    for method, path in ("GET", ""), ("POST", "runs/"), ("PUT", "runs/run-1/inputs/table"):
        assert app.request(method, path, **headers).status == 403
    own = f"localhost:{app.port}"
    assert app.request("GET", "", Host=own, Origin=f"http://{own}").status == 200


def test_the_browser_gets_a_link_that_works_once_and_the_port_is_as_asked(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    opened = tmp_path / "opened.txt"
    (tmp_path / "open.py").write_text(f"import sys; open({str(opened)!r}, 'w').write(sys.argv[1])")
    browser = {"BROWSER": f"{sys.executable} {tmp_path / 'open.py'} %s"}
    with App(tmp_path / "runs", "--port", str(port), env=browser) as app:
        link = until(lambda: opened.exists() and opened.read_text())
        path = link.removeprefix(f"http://127.0.0.1:{port}")
        assert app.token not in link
        assert app.request("GET", path).headers["Location"] == f"/{app.token}/"
        assert app.request("GET", path).status == 403


def test_a_port_or_folder_in_use_gets_a_clear_error(app, cli, table):
    assert "Choose another --port" in cli("app", "--port", app.port, status=2).err
    assert "Another dige-compare app" in cli("app", "--out", app.out, status=2).err
    assert "Cannot write into" in cli("app", "--out", table, status=2).err


def test_no_option_runs_code_or_names_a_path(app, table, tmp_path):
    run, witness = app.begin(table), tmp_path / "ran"
    for name in "code", "with", "repeat", "out", "table", "samples", "scheduler", "reference_spots":
        assert app.request("PATCH", run, {"options": {name: str(table)}}).status == 400
    for role in "code", "with", "repeat":
        assert app.request("PUT", f"{run}/inputs/{role}", b"").status == 405
    code = f"open({str(witness)!r}, 'w')"
    assert app.enter(run, options={"formula": f"~ group + {code}"})["design"]["problem"]
    assert app.enter(run, options={"formula": "", "test": "os.system"})["methods"]["problem"]
    (tmp_path / "methods.py").write_text(code)
    assert app.upload(run, "table", tmp_path / "methods.py")["table"]["problem"]
    assert not witness.exists()
    assert not list(app.folder(run).rglob("*.py"))


@pytest.mark.parametrize(
    "name", ["../../up.csv", "C:\\up.csv", "{}/up.csv", "up\0.csv", "u" * 999 + ".csv"]
)
def test_a_files_name_never_becomes_a_path(app, table, name):
    run = app.begin(table, name.format(app.out))
    assert app.ask("GET", run)["table"]["spots"] == 40
    folder = app.folder(run) / "inputs/1"
    assert [x.parent for x in (app.folder(run) / "inputs").rglob("*") if x.is_file()] == [folder]
    assert all(x.parent.name == "1" for x in app.out.parent.rglob("*up.csv"))


def test_an_upload_over_the_readers_limit_is_refused_before_its_body(app, table):
    run = app.begin(table)
    with uploading(app, run, Content_Length=limits.BYTES + 1) as connection:
        answer = connection.getresponse()
        assert answer.status == 413 and b"big.csv is too large" in answer.read()
    assert app.request("GET", f"runs/room?size={limits.BYTES + 1}").status == 413
    with uploading(app, run, Transfer_Encoding="chunked") as connection:
        assert connection.getresponse().status == 411
    assert app.ask("GET", f"{run}/check")["uploads"] == {"table": table.name}


def test_an_upload_that_is_broken_off_leaves_nothing(app, table):
    run = app.begin(table)
    inputs = app.folder(run) / "inputs"
    with uploading(app, run, Content_Length=2**25) as connection:
        connection.send(b"1," * 2**23)  # more than any other request may have
        until(lambda: sum(x.stat().st_size for x in inputs.iterdir()) > 2**23 + 2**22)
    until(lambda: os.listdir(inputs) == ["1"])
    assert (inputs / "1" / table.name).read_bytes() == table.read_bytes()


def test_an_upload_is_refused_if_the_disk_has_no_room_for_it(tmp_path, monkeypatch):
    monkeypatch.setattr(handlers.shutil, "disk_usage", lambda _: SimpleNamespace(free=2**28))
    handlers.check_room("big.csv", 2**27, tmp_path)
    with pytest.raises(handlers.Refusal) as refusal:
        handlers.check_room("big.csv", 2**28, tmp_path)
    assert "no room for big.csv" in refusal.value.text


def test_other_requests_must_be_small_and_well_formed(app, table):
    run = app.begin(table)
    for body in b"[", b"[]", b'{"cells": [[1]]}', b'{"options": {"control": "\\u0000"}}':
        assert app.request("PATCH", run, body).status == 400
    assert app.request("PATCH", run, **{"Content-Length": str(2**24)}).status == 400
    assert app.ask("GET", run)["ready"]
