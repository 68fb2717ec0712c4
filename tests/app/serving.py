"""The app as a process of its own, and requests to it."""

import http.client
import json
import os
import re
import subprocess
import sys
from types import SimpleNamespace
from urllib.parse import quote

from tests.support import ROOT, until

COMMAND = (sys.executable, "-P", "-m", "dige_compare")


class App:
    def __init__(self, out, *words, command=COMMAND, env=None):
        self.out, self._errors = out, out.with_name(f"{out.name}-errors.txt")
        with self._errors.open("w") as errors:
            self.process = subprocess.Popen(
                [*command, "app", "--out", out, "--jobs", "1", *(words or ["--no-browser"])],
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
                cwd=out.parent,
                env=os.environ | {"PYTHONPATH": str(ROOT)} | (env or {}),
            )
        printed = re.search(r"http://127.0.0.1:(\d+)/(.+)/", self.process.stdout.readline())
        assert printed, self._errors.read_text()
        self.link, self.port, self.token = printed[0], int(printed[1]), printed[2]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.process.communicate(timeout=30)
        assert "Traceback" not in self._errors.read_text()

    def request(self, method, path, body=None, **headers):
        """A path that starts with / is taken as it is, and any other comes after the token."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=90)
        path = path if path.startswith("/") else f"/{self.token}/{path}"
        connection.request(method, path, json.dumps(body) if type(body) is dict else body, headers)
        answer = connection.getresponse()
        found = SimpleNamespace(status=answer.status, headers=answer.headers, body=answer.read())
        connection.close()
        return found

    def ask(self, method, path, body=None):
        answer = self.request(method, path, body)
        assert answer.status == 200, answer.body
        return json.loads(answer.body)

    def upload(self, run, role, path, name=None):
        place = f"{run}/inputs/{role}?name={quote(name or path.name, safe='')}"
        self.ask("PUT", place, path.read_bytes())
        return self.ask("GET", f"{run}/check")

    def begin(self, table, name=None, **options):
        """Returns the path of a new run of this table."""
        run = f"runs/{self.ask('POST', 'runs/')['name']}"
        self.ask("PATCH", run, {"options": options})
        self.upload(run, "table", table, name)
        return run

    def enter(self, run, **changes):
        self.ask("PATCH", run, changes)
        return self.ask("GET", f"{run}/check")

    def start(self, run):
        version = self.ask("GET", f"{run}/check")["version"]
        return self.ask("POST", f"{run}/start", {"version": version})

    def ended(self, run):
        until(lambda: self.ask("GET", run)["status"] != "running")
        return self.ask("GET", run)

    def folder(self, run):
        return self.out / run.removeprefix("runs/")
