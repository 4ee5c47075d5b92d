"""Options that several commands share, and how a command prints. Nothing heavy is imported, so help is quick."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import datagen
import dynamics
import experiments

if TYPE_CHECKING:
    from datagen import Executor, Monitor

Task = Annotated[
    str, typer.Argument(metavar="TASK", help="Such as ring-transfer, rendezvous or lambert; or module:object.")
]
Model = Annotated[
    str, typer.Argument(metavar="MODEL", help="A folder, models:/NAME@ALIAS, or a pretrained model's task.")
]
OwnTask = Annotated[
    str | None, typer.Option("--task", metavar="TASK", help="The task, such as your own module:object.")
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only the result, warnings and errors.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what is at --out.")]
Seed = Annotated[int | None, typer.Option(min=0, max=2**32 - 1, metavar="N", help="The same seed, the same result.")]
Workers = Annotated[
    int | None, typer.Option(min=1, max=1024, metavar="N", help="Local workers; by default, all cores.")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Work on the Dask cluster at this address.")]
CatalogFile = Annotated[Path | None, typer.Option("--catalog", metavar="FILE", help="The catalogue of bodies.")]
Epoch = Annotated[str | None, typer.Option(metavar="DATE", help="For a catalogue without epochs: a date, MJD or JD.")]
Preset = Annotated[str | None, typer.Option(metavar="NAME", help="quick (the default), standard or record.")]
Assignments = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting; repeatable.")
]
OwnProblem = Annotated[str | None, typer.Option("--problem", metavar="MODULE:OBJECT", help="A problem of your own.")]


def parse_assignments(assignments: list[str] | None, **flags: Any) -> dict[str, Any]:
    """Read the `KEY=VALUE` of each `--set`, and add the flags that were given."""
    values = {}
    for assignment in assignments or ():
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise dynamics.InputError(f"{assignment!r} is not of the form KEY=VALUE, such as seed=3.")
        values[key.strip()] = experiments.parse_value(text)
    return values | {key: value for key, value in flags.items() if value is not None}


@contextmanager
def open_monitor(quiet: bool) -> Iterator["Monitor"]:
    from ._terminal import Terminal

    with closing(Terminal(quiet=quiet)) as terminal:
        yield terminal


@contextmanager
def open_executor(workers: int | None, scheduler: str | None) -> Iterator["Executor"]:
    if scheduler is None:
        yield datagen.Executor(workers)
        return
    if workers is not None:
        raise dynamics.InputError("--workers is for this machine and --scheduler for a cluster. Give one of them.")
    with datagen.DaskExecutor(scheduler) as executor:
        yield executor


def printable(text: str) -> str:
    """Blank the control characters, so that a name from a file cannot steer the terminal."""
    return "".join(character if character.isprintable() or character == "\n" else " " for character in text)


def print_result(as_json: bool, content: object, *lines: str) -> None:
    """Print a command's result on standard output: for a script, or for a person."""
    print(json.dumps(_jsonable(content), default=str) if as_json else printable("\n".join(lines)))


def _jsonable(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
