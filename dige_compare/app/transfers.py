"""Files on their way in and out. An upload goes straight to the disk, once it is known to fit."""

import asyncio
import os
import re
import shutil
from contextlib import suppress
from pathlib import Path
from tempfile import NamedTemporaryFile, TemporaryFile
from typing import IO

from tornado.http1connection import HTTP1Connection
from tornado.iostream import StreamClosedError
from tornado.web import stream_request_body

from dige_compare.app.form import ADDITIONS, FIELDS
from dige_compare.app.guard import Guarded, Refusal
from dige_compare.app.run import PARTIAL, Run, own_files, pack
from dige_compare.io import limits

# --- Taking in a file. It goes straight to the disk, and only once it is known to fit.


ROLES = ("table", "sheet", *(name for name, field in FIELDS.items() if field.kind == "file"))
_ROOM_FOR_RESULTS = 2**26


def check_room(name: str, size: int, folder: Path) -> None:
    if size > limits.BYTES:
        raise Refusal(413, str(limits.too_large(name, f"{limits.BYTES // 2**20:,} MiB")))
    if size + _ROOM_FOR_RESULTS > shutil.disk_usage(folder).free:
        raise Refusal(507, f"The disk has no room for {name}. Free some space, and try again.")


def _name(handler: Guarded) -> str:
    name = handler.get_query_argument("name", "")
    return "".join(x for x in name if x.isprintable())[:200] or "The file"


def _size(stated: str) -> int:
    if not re.fullmatch("[0-9]{1,19}", stated):
        raise Refusal(411, "An upload has to state its size.")
    return int(stated)


class Room(Guarded):
    """The page asks first, because a browser that is still sending does not read a refusal."""

    def get(self) -> None:
        size = _size(self.get_query_argument("size", ""))
        check_room(_name(self), size, self.site.workspace.folder)
        self.write({})


@stream_request_body
class File(Guarded):
    _part: IO[bytes] | None = None

    def _taker(self, name: str, role: str) -> Run:
        later = role in ADDITIONS and self.request.method == "PUT"
        return self.run(name, to_edit=not (later and self.run(name).status == "done"))

    def prepare(self) -> None:
        super().prepare()
        if self.request.method != "PUT":
            return
        run, size = (
            self._taker(*self.path_args),
            _size(self.request.headers.get("Content-Length", "")),
        )
        check_room(_name(self), size, run.folder)
        assert isinstance(self.request.connection, HTTP1Connection)
        self.request.connection.set_max_body_size(size)
        self._part = NamedTemporaryFile(dir=run.inputs, prefix=PARTIAL, delete=False)  # noqa: SIM115

    def data_received(self, chunk: bytes) -> None:
        if self._part is not None:
            self._part.write(chunk)

    def put(self, name: str, role: str) -> None:
        assert self._part is not None
        self._part.close()
        run = self._taker(name, role)  # again, since the upload may have taken long
        upload = run.new_upload(role, _name(self))
        os.replace(self._part.name, run.inputs / upload.stored)
        if run.status == "done":
            run.adding = {role: upload}
            self.site.workspace.start(run)
        else:
            run.put(role, upload)
        self._answer(run)

    def delete(self, name: str, role: str) -> None:
        run = self._taker(name, role)
        run.put(role, None)
        self._answer(run)

    def _answer(self, run: Run) -> None:
        run.save()
        self.site.views.forget_files(run)
        self.write(self.site.views.whole(run))

    def on_finish(self) -> None:
        if self._part is not None:
            with suppress(OSError):
                self._part.close()
            Path(self._part.name).unlink(missing_ok=True)

    def on_connection_close(self) -> None:
        super().on_connection_close()
        self.on_finish()


# --- The files that are served: the page's own, a run's results, and its sample sheet.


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
