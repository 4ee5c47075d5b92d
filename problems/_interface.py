"""What a problem gives to the runner, and what the runner gives to a stage."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import pandas as pd
from pydantic import BaseModel, ConfigDict

from datagen import Executor, Monitor
from dynamics import Catalog

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Settings(BaseModel):
    """A table of a config. Unknown keys are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


_Settings = TypeVar("_Settings", bound=Settings)


@dataclass(frozen=True, slots=True, eq=False)
class Context(Generic[_Settings]):
    """All that a stage may use.

    Attributes:
        out: The run's folder. The last stage writes `plan.json` and the solution there.
        folder: The stage's own folder. It outlives an interruption, so checkpoints go there; it starts empty
            whenever something that the stage depends on has changed.
        folders: The folder of every stage of the run, by name.
        model_folder: Turns a folder, an MLflow URI or a pretrained model's name into a local folder.
    """

    settings: _Settings
    catalog: Catalog
    seed: int
    out: Path
    folder: Path
    folders: Mapping[str, Path]
    executor: Executor
    monitor: Monitor
    model_folder: Callable[[str], Path]


@dataclass(frozen=True, slots=True)
class Stage:
    """One step of a run. It is redone when the seed, the catalogue, or anything named here changes.

    Attributes:
        uses: The settings that it reads, as dotted keys; a table's name stands for all of it.
        after: The stages whose folders it reads.
        files: Settings, as dotted keys, that name a file or model whose content it reads.
    """

    name: str
    run: Callable[[Context[Any]], None]
    uses: tuple[str, ...] = ()
    after: tuple[str, ...] = ()
    files: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Verdict:
    """A verifier's finding: every fault, each naming its rule and line, and the score if there are none."""

    score: float | None
    faults: tuple[str, ...] = ()
    figures: Mapping[str, float] = field(default_factory=dict)

    @property
    def valid(self) -> bool:
        return not self.faults


@dataclass(frozen=True, slots=True, eq=False)
class Section:
    """A problem's part of the report: a picture, a table or both."""

    title: str
    text: str = ""
    figure: "Figure | None" = None
    table: pd.DataFrame | None = None


class Problem(ABC, Generic[_Settings]):
    """A mission problem.

    Attributes:
        solution_name: The solution's file or folder, inside a run's folder.
        published: Other teams' scores on the real catalogue, by team.
    """

    name: str
    settings_type: type[_Settings]
    solution_name: str = "solution.txt"
    published: Mapping[str, float] = MappingProxyType({})

    @abstractmethod
    def write_synthetic_catalog(self, path: Path, seed: int) -> None:
        """Make up a catalogue, in the form of the real one."""

    @abstractmethod
    def stages(self, settings: _Settings) -> Sequence[Stage]:
        """List the stages in order, up to the one that writes the solution; the runner verifies and reports."""

    @abstractmethod
    def fly(self, plan: Path, catalog: Catalog, out: Path, executor: Executor, monitor: Monitor) -> None:
        """Turn a plan into a solution at `out`, with the exact solvers alone."""

    @abstractmethod
    def verify(self, solution: Path, catalog: Catalog) -> Verdict:
        """Check a solution against the rules."""

    @abstractmethod
    def sections(self, context: Context[_Settings]) -> Sequence[Section]:
        """Draw a finished run for its report."""
