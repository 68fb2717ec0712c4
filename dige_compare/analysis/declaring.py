"""What the declaration of a pipeline option says. analysis/settings.py has the declarations."""

from collections.abc import Callable, Collection
from dataclasses import Field, dataclass, field
from enum import IntEnum
from typing import Any

from dige_compare import methods
from dige_compare.common.errors import unknown
from dige_compare.common.spelling import setting


class Stage(IntEnum):
    """The stages of a pipeline, in order. An option acts on its own stage and the later ones."""

    NORMALIZE = 1
    PREPARE = 2
    MODEL = 3
    TEST = 4
    NULL = 5
    CALL = 6
    REPEAT = 7  # only analyze repeats a pipeline, so compare has no such options


@dataclass(frozen=True)
class Option:
    """One option of a pipeline.

    Attributes:
        stage: The first stage that reads it. Earlier stages cannot see it.
        help: A sentence for --help and for the docstring of Pipeline.
        choices: The names that it takes.
        noun: What an error calls a choice, as in "Unknown imputation".
        check: Gets the option's name for messages and a value that is not among the choices.
            It returns the value to keep, or raises InputError.
        axis: Whether compare takes a list of values, and runs each.
        label: How a pipeline's name shows a value other than the default. An axis always has one.
        always_named: Whether a pipeline's name shows the default too.
        metavar: What stands for the value in --help. A FILE is an input of the run.
    """

    default: Any
    stage: Stage
    help: str
    choices: Collection[str] = ()
    noun: str = ""
    check: Callable[[str, Any], Any] | None = None
    axis: bool = False
    label: Callable[[Any], str] | None = None
    always_named: bool = False
    metavar: str = "NAME"

    def checked(self, name: str, value: Any) -> Any:
        if name in methods.KINDS and callable(value):
            return methods.as_step(name, value)
        if isinstance(value, str) and (value in self.choices or value == self.default):
            return value
        if self.check is not None:
            return self.check(setting(name), value)
        if not value and self.default is None:
            return None
        raise unknown(self.noun or name, value, self.choices)

    def in_name(self, name: str, value: Any) -> str:
        """Its part of a pipeline's name, which may be empty."""
        if self.always_named:
            return methods.name_of(value)
        if value == self.default:
            return ""
        return self.label(value) if self.label else f"{name} {value}" * self.axis

    @property
    def description(self) -> str:
        choices = f" One of {', '.join(self.choices)}." * bool(self.choices and not self.check)
        return f"{self.help}{choices}" + f" Default: {self.default}." * bool(self.default)


def option(default: Any, stage: Stage, help: str, **more: Any) -> Any:
    """A field of Settings. The arguments are those of Option."""
    return field(default=default, metadata={"option": Option(default, stage, help, **more)})


def declared(own: "Field[Any]") -> Option:
    return own.metadata["option"]
