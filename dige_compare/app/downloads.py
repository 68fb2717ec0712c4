"""The files that are served: the page's own, a run's results, and its sample sheet."""

import asyncio
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

from tornado.iostream import StreamClosedError

from dige_compare.app.guard import Guarded, Refusal
from dige_compare.app.results import own_files, pack

_STATIC = Path(__file__).with_name("static")
# Not from mimetypes, which on Windows asks a registry that often has JavaScript as plain text.
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
# A report runs its scripts, but as a stranger to this page, and it cannot make requests.
_REPORT_POLICY = (
    "sandbox allow-scripts allow-downloads allow-modals allow-popups allow-popups-to-escape-sandbox; "
    "default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; "
    "script-src 'unsafe-inline'; frame-ancestors 'self'"
)
_CHUNK = 2**20


class Download(Guarded):
    def save_as(self, name: str) -> None:
        self.set_header("Content-Type", "application/octet-stream")
        self.set_header("Content-Disposition", f'attachment; filename="{name}"')

    async def send(self, file: IO[bytes]) -> None:
        self.set_header("Content-Length", file.seek(0, 2))
        file.seek(0)
        with suppress(StreamClosedError):
            while chunk := file.read(_CHUNK):
                self.write(chunk)
                await self.flush()


class Static(Download):
    async def get(self, name: str) -> None:
        path = {x.name: x for x in _STATIC.iterdir()}.get(name or "index.html")
        if path is None or path.suffix not in _TYPES:
            raise Refusal(404, "There is no such page.")
        self.set_header("Content-Type", f"{_TYPES[path.suffix]}; charset=utf-8")
        self.write(path.read_bytes())


class Result(Download):
    async def get(self, name: str, file: str) -> None:
        if (path := own_files(self.run(name)).get(file)) is None:
            raise Refusal(404, "This run has no such result.")
        if path.suffix == ".html":
            self.set_header("Content-Security-Policy", _REPORT_POLICY)
        else:
            self.save_as(f"{name}-{path.name}")
        with path.open("rb") as opened:
            await self.send(opened)


class Everything(Download):
    async def get(self, name: str) -> None:
        run = self.run(name)
        if not run.has_results:
            raise Refusal(404, "This run has no results.")
        with TemporaryFile(dir=self.site.workspace.folder) as archive:
            await asyncio.to_thread(pack, run, archive)
            self.save_as(f"{name}.zip")
            await self.send(archive)


class SampleSheet(Download):
    def get(self, name: str) -> None:
        text = self.run(name).sheet.to_csv(with_left_out=False)
        self.save_as("samples.csv")
        self.write(text.encode())
