"""Planting an error in the running package, and asking ``verify`` about it."""

import hashlib
import io
import pickle
import pkgutil
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import pandas as pd

from dige_compare.cli.main import main
from dige_compare.r import bridge
from dige_compare.stats import methods

Function = Callable[..., Any]


@dataclass(frozen=True)
class Mutation:
    """``target`` is "module:function" within the package, and ``wrong`` makes its faulty twin."""

    part: str
    error: str
    target: str
    wrong: Callable[[Function], Function]


def after(change: Function) -> Callable[[Function], Function]:
    """Change what a function returns."""
    return lambda right: lambda *given, **named: change(right(*given, **named))


def before(place: int, change: Function) -> Callable[[Function], Function]:
    """Change one argument of a function."""
    return lambda right: (
        lambda *given, **named: right(
            *given[:place], change(given[place]), *given[place + 1 :], **named
        )
    )


def _replaced(value: Any, right: Function, wrong: Function) -> Any:
    if isinstance(value, partial):
        function, *given = (_replaced(x, right, wrong) for x in (value.func, *value.args))
        return partial(function, *given, **value.keywords)
    return wrong if value is right else value


@contextmanager
def planted(mutation: Mutation) -> Iterator[None]:
    """Replace the target where it is defined or imported, and in the tables of methods."""
    module, _, path = mutation.target.partition(":")
    within, _, name = path.rpartition(".")
    owner = pkgutil.resolve_name(f"dige_compare.{module}:{within}")
    right = getattr(owner, name)
    wrong = mutation.wrong(right)
    ours = [x for key, x in sys.modules.items() if key.startswith("dige_compare.")]
    with ExitStack() as stack:
        for holder in {owner, *(x for x in ours if vars(x).get(name) is right)}:
            stack.enter_context(patch.object(holder, name, wrong))
        for table in *methods.KINDS.values(), methods.TRANSFORMS:
            for entry in map(vars, table.values()):
                fields = {key: _replaced(value, right, wrong) for key, value in entry.items()}
                stack.enter_context(patch.dict(entry, fields))
        yield


@contextmanager
def remembering_r() -> Iterator[None]:
    """Ask R once for each call and input. An error in our code cannot change its answer."""
    call = bridge.call
    answers: dict[bytes, Any] = {}

    def recall(code: str, inputs: Mapping[str, Any]) -> Any:
        # R looks at our p-values only for spots that it cannot fit, so no other answer rests on them.
        given = {name: x for name, x in inputs.items() if name != "our_p"}
        writer = pickle.Pickler(buffer := io.BytesIO())
        writer.fast = True  # equal inputs then give equal bytes, whichever objects they share
        writer.dump((code, given))
        key = hashlib.sha256(buffer.getvalue()).digest()
        if key not in answers or ("our_p" in inputs and answers[key]["unfit"].any()):
            answers[key] = call(code, inputs)
        return answers[key]

    with patch.object(bridge, "call", recall):
        yield


def run_verify(*arguments: str) -> tuple[Any, pd.DataFrame]:
    """The command's exit status, and its equivalence.csv."""
    with (
        TemporaryDirectory() as out,
        redirect_stdout(io.StringIO()),
        redirect_stderr(io.StringIO()),
    ):
        status = None
        try:
            main(["verify", *arguments, "--out", out])
        except SystemExit as stop:
            status = stop.code
        return status, pd.read_csv(Path(out, "equivalence.csv"))
