"""Starting the server, and stopping it."""

import asyncio
import signal
import socket
import threading
import webbrowser
from contextlib import ExitStack
from pathlib import Path

from filelock import FileLock, Timeout
from tornado.httpserver import HTTPServer
from tornado.netutil import bind_sockets
from tornado.web import Application

from dige_compare.app.guard import Site, Unknown
from dige_compare.app.handlers import ROUTES
from dige_compare.app.second import SecondProcess
from dige_compare.app.workspace import Views, Workspace
from dige_compare.cli.console import say
from dige_compare.common.errors import InputError

_LARGEST_BODY = 2**23  # of any request but an upload, which sets its own limit


def _listen(port: int) -> socket.socket:
    try:
        return bind_sockets(port, "127.0.0.1")[0]
    except OSError as error:
        raise InputError(
            f"Cannot listen on port {port}: {error.strerror}. Choose another `--port`, or leave it out.",
            code="port-unusable",
        ) from None


def _locked_workspace(folder: Path, jobs: int | None, held: ExitStack) -> Workspace:
    """Without the lock, a second app would mark the first one's running analyses as failed."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        held.enter_context(FileLock(folder / ".app.lock", timeout=0))
        return Workspace(folder, jobs)
    except Timeout:
        raise InputError(
            f"Another dige-compare app is using {folder}. Open its link, stop it, or choose another `--out`.",
            code="folder-in-use",
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot write into {folder}: {error.strerror}. Choose another `--out`.",
            code="cannot-write",
        ) from None


async def _serve(listener: socket.socket, workspace: Workspace, browser: bool) -> None:
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    second = SecondProcess()
    try:
        site = Site(listener.getsockname()[1], workspace, Views(workspace, second))
        application = Application(
            [(f"/[^/]+/{path}", handler) for path, handler in ROUTES.items()],
            default_handler_class=Unknown,
            log_function=lambda _: None,
            site=site,
        )
        server = HTTPServer(application, max_body_size=_LARGEST_BODY)
        server.add_socket(listener)
        say(f"dige-compare is at {site.link(site.token)}")
        say(f"Runs are kept in {workspace.folder}. Keep this window open; Ctrl-C stops the app.")
        if browser and site.ticket:
            link = site.link(site.ticket)
            threading.Thread(target=webbrowser.open, args=[link], daemon=True).start()
        await stop.wait()
        server.stop()
        await workspace.stop_all()
        await server.close_all_connections()
    finally:
        await second.stop()


def serve(folder: Path, port: int, jobs: int | None, *, browser: bool) -> None:
    """Serve the page until Ctrl-C. Runs that are then under way are cancelled."""
    with _listen(port) as listener, ExitStack() as held:
        asyncio.run(_serve(listener, _locked_workspace(folder.resolve(), jobs, held), browser))
