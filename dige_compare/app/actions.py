"""What the page can ask for and do. Most answers are the whole state of one run."""

from dataclasses import asdict

from dige_compare import __version__
from dige_compare.app import changes
from dige_compare.app.form import FIELDS
from dige_compare.app.guard import Guarded, Refusal
from dige_compare.app.run import SHEET, Run, Upload
from dige_compare.app.views import listed


class Home(Guarded):
    def get(self) -> None:
        workspace = self.site.workspace
        runs = filter(None, map(workspace.find, reversed(workspace.runs)))
        self.write(
            {
                "version": __version__,
                "folder": str(workspace.folder),
                "fields": [asdict(field) for field in FIELDS.values()],
                "runs": [listed(run) for run in runs],
            }
        )

    def post(self) -> None:
        self.write(self.site.views.whole(self.site.workspace.new()))


class Example(Guarded):
    async def post(self) -> None:
        run = self.site.workspace.new()
        upload = Upload("Simulated example", "simulated-example.csv")
        await self.site.second.ask("reading.write_example", run.inputs / upload.stored)
        run.put("table", upload)
        run.save()
        self.write(self.site.views.whole(run))


class State(Guarded):
    def get(self, name: str) -> None:
        self.write(self.site.views.whole(self.run(name)))

    def patch(self, name: str) -> None:
        changes.apply(self.run(name, to_edit=True), changes.parsed(self.request.body))
        self.get(name)

    def delete(self, name: str) -> None:
        self.site.workspace.discard(self.run(name, to_edit=True))
        self.write({})


class Check(Guarded):
    async def get(self, name: str) -> None:
        await self.site.views.check(self.run(name))
        self.write(self.site.views.whole(self.run(name)))


class Remedies(Guarded):
    async def get(self, name: str) -> None:
        run = self.run(name)
        self.write(await self.site.views.remedies(run) if run.has_results else {"warnings": []})


class Starting(Guarded):
    def start(self, run: Run) -> None:
        """The control that the page showed becomes part of the command."""
        run.enter({"control": self.site.views.control(run)})
        run.put("sheet", None)
        (run.inputs / SHEET).write_bytes(run.sheet.to_csv(with_left_out=True).encode())
        self.site.workspace.start(run)


class Start(Starting):
    async def post(self, name: str) -> None:
        shown = changes.parsed(self.request.body).get("version")
        await self.site.views.check(self.run(name, to_edit=True))
        run = self.run(name, to_edit=True)
        if shown != run.version:
            raise Refusal(
                409, "This run was changed in another tab. Look at it again, and then run it."
            )
        if not self.site.views.ready(run):
            raise Refusal(409, "This run cannot start yet. The page says what it lacks.")
        self.start(run)
        self.write(self.site.views.whole(run))


class Copy(Starting):
    async def post(self, name: str) -> None:
        """With a ``reason``, the changes are a remedy, and the copy starts at once if it can."""
        asked = changes.parsed(self.request.body)
        run = await self.site.workspace.copy(self.run(name))
        changes.apply(run, asked)
        if reason := asked.get("reason"):
            run.origin += f": {reason}"
            run.save()
            await self.site.views.check(run)
            if self.site.views.ready(run) and run.editable:
                self.start(run)
        self.write(self.site.views.whole(run))


class Cancel(Guarded):
    async def post(self, name: str) -> None:
        if self.run(name).status == "running":
            await self.site.workspace.jobs[name].cancel()
        self.write(self.site.views.whole(self.run(name)))
