"""What every request goes through. Only the page that holds the token gets an answer."""

import secrets
from dataclasses import dataclass, field
from typing import Any

from tornado.web import HTTPError, RequestHandler

from dige_compare.app.run import Run
from dige_compare.app.workspace import Views, Workspace
from dige_compare.common.errors import InputError

_PAGE_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
    "connect-src 'self'; frame-src 'self'; frame-ancestors 'none'; base-uri 'none'; "
    "form-action 'none'"
)
_NO_TOKEN = "Open the link that dige-compare app printed. It is a new one after each start."


class Refusal(HTTPError):
    """An answer other than the one asked for, with a sentence for the user."""

    def __init__(self, status: int, text: str) -> None:
        super().__init__(status)
        self.text = text


@dataclass
class Site:
    """What the handlers share.

    Attributes:
        token: The first part of every path. A cookie would also go to the computer's other ports.
        ticket: It leads to the token once. Other users can see a browser's command line, so the
            browser is started with this.
    """

    port: int
    workspace: Workspace
    views: Views
    token: str = field(default_factory=lambda: secrets.token_urlsafe(24))
    ticket: str | None = field(default_factory=lambda: secrets.token_urlsafe(24))

    @property
    def hosts(self) -> set[str]:
        ports = [f":{self.port}", *[""] * (self.port == 80)]
        return {host + port for host in ("127.0.0.1", "localhost") for port in ports}

    def link(self, secret: str) -> str:
        return f"http://127.0.0.1:{self.port}/{secret}/"


def _same(given: str, secret: str | None) -> bool:
    return secret is not None and secrets.compare_digest(given.encode(), secret.encode())


class Guarded(RequestHandler):
    """The base of every handler, that for unknown paths included."""

    @property
    def site(self) -> Site:
        return self.settings["site"]

    def set_default_headers(self) -> None:
        self.set_header("Content-Security-Policy", _PAGE_POLICY)
        self.set_header("X-Content-Type-Options", "nosniff")
        self.set_header("Referrer-Policy", "same-origin")
        self.set_header("Cache-Control", "no-store")

    def compute_etag(self) -> None:
        return None

    def prepare(self) -> None:
        site, headers = self.site, self.request.headers
        host = headers.get("Host", "")
        if host not in site.hosts or headers.get("Origin", f"http://{host}") != f"http://{host}":
            raise Refusal(403, "This app answers only its own page, on this computer.")
        given = self.request.path.removeprefix("/").partition("/")[0]
        if self.request.method == "GET" and _same(given, site.ticket):
            site.ticket = None
            self.redirect(f"/{site.token}/")
        elif not _same(given, site.token):
            raise Refusal(403, _NO_TOKEN)

    def run(self, name: str, *, to_edit: bool = False, or_done: bool = False) -> Run:
        if (run := self.site.workspace.find(name)) is None:
            raise Refusal(404, "This run is no longer in the folder.")
        if to_edit and not (run.editable or (or_done and run.status == "done")):
            raise Refusal(
                409, "This run has been started, perhaps in another tab, and stays as it is."
            )
        return run

    def show(self, run: Run) -> None:
        self.write(self.site.views.whole(run))

    def log_exception(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        if not isinstance(error, HTTPError | InputError | OSError):
            super().log_exception(kind, error, trace)

    def write_error(self, status_code: int, **details: Any) -> None:
        error = details["exc_info"][1] if "exc_info" in details else None
        text = "The app has a fault. Its terminal shows the details. Your entries are kept."
        if isinstance(error, Refusal):
            text = error.text
        elif isinstance(error, InputError):
            text = str(error)
        elif isinstance(error, OSError):
            text = f"The folder {self.site.workspace.folder} cannot be used: {error.strerror}."
        elif status_code < 500:
            text = "The app does not know this request."
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(text)


class Unknown(Guarded):
    def get(self) -> None:
        if self.request.path != f"/{self.site.token}":
            raise Refusal(404, "There is no such page.")
        self.redirect(f"/{self.site.token}/")
