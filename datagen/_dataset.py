"""A dataset on disk: Parquet shards, and a manifest that says how they were made."""

import hashlib
import io
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel, NonNegativeInt, PositiveInt, ValidationError

from dynamics import InputError, atomic_path, read_document, write_document

from ._registry import stored_task
from ._task import Task

MANIFEST = "manifest.json"
MAX_SHARD_BYTES = 2**29
_KIND, _VERSION = "dataset", 1


class Recipe(BaseModel):
    """Everything that decides a dataset's rows, but for their number."""

    task: str
    inputs: list[str]
    outputs: list[str]
    seed: int
    ranges: dict[str, tuple[float, float]]
    catalog_sha256: str | None
    solver: dict[str, float | str]
    shard_size: PositiveInt


class Shard(BaseModel):
    """One finished file. Its name follows from its place in the list, so a manifest cannot point outside its folder."""

    sha256: str
    status_counts: dict[str, NonNegativeInt]

    @property
    def solves(self) -> int:
        return sum(self.status_counts.values())


class Manifest(Recipe):
    """The recipe, the number of solves asked for, and the shards finished so far."""

    task_reference: str | None
    count: PositiveInt
    shards: list[Shard]

    def totals(self) -> dict[str, Any]:
        counts = sum((Counter(shard.status_counts) for shard in self.shards), Counter[str]())
        return {"solves": counts.total(), "status_counts": dict(counts.most_common())}

    def content(self) -> dict[str, Any]:
        return {
            **self.model_dump(mode="json", exclude={"shards"}),
            **self.totals(),
            **self.model_dump(include={"shards"}),
        }

    def save(self, folder: Path) -> None:
        write_document(folder / MANIFEST, _KIND, _VERSION, self.content())

    @classmethod
    def load(cls, folder: Path) -> "Manifest":
        path = folder / MANIFEST
        if not path.exists():
            raise InputError(f"{folder}: not a dataset, as it has no {MANIFEST}. Make one with `astrogate datagen`.")
        try:
            return cls.model_validate(read_document(path, _KIND, _VERSION))
        except ValidationError as error:
            fault = error.errors()[0]
            place = ".".join(map(str, fault["loc"]))
            raise InputError(f'{path}: corrupt at "{place}" ({fault["msg"]}). Restore or remake it.') from error


def _shard_path(folder: Path, number: int) -> Path:
    return folder / f"shard-{number:05d}.parquet"


def write_shard(folder: Path, number: int, rows: pd.DataFrame) -> Shard:
    """Store a shard, and return its entry for the manifest."""
    content = rows.to_parquet(index=False, use_dictionary=["status"])
    if len(content) > MAX_SHARD_BYTES:
        raise InputError(f"{folder}: a shard would exceed {MAX_SHARD_BYTES >> 20} MB. Lower the task's `batch_size`.")
    with atomic_path(_shard_path(folder, number)) as scratch:
        scratch.write_bytes(content)
    counts = {str(status): int(count) for status, count in rows["status"].value_counts().items()}
    return Shard(sha256=hashlib.sha256(content).hexdigest(), status_counts=counts)


def shard_bytes(folder: Path, number: int, shard: Shard) -> bytes | None:
    """Return a shard's content, or None if it is not what the manifest recorded."""
    path = _shard_path(folder, number)
    try:
        if path.stat().st_size > MAX_SHARD_BYTES:
            return None
        content = path.read_bytes()
    except OSError:
        return None
    return content if hashlib.sha256(content).hexdigest() == shard.sha256 else None


@dataclass(frozen=True, slots=True, eq=False)
class Dataset:
    """Solved cases of one task. One that is still being generated can be read as far as it has come."""

    folder: Path
    _manifest: Manifest
    _task: Task | None = None

    @classmethod
    def open(cls, folder: Path | str) -> "Dataset":
        """Open what `generate` wrote."""
        return cls(Path(folder), Manifest.load(Path(folder)))

    @property
    def manifest(self) -> dict[str, Any]:
        """The task, ranges, seed, solver settings, `solves`, `status_counts` and shards."""
        return self._manifest.content()

    @property
    def task(self) -> Task:
        """The task that made the rows. A user's own is found only once its module has been imported."""
        return self._task or stored_task(self._manifest.task_reference, self.folder)

    def __len__(self) -> int:
        """Return the number of solves, failed ones included."""
        return sum(shard.solves for shard in self._manifest.shards)

    def shards(self, *, columns: Sequence[str] | None = None) -> Iterator[pd.DataFrame]:
        """Yield what `read` returns, a shard at a time."""
        for number, shard in enumerate(self._manifest.shards):
            content = shard_bytes(self.folder, number, shard)
            if content is None:
                raise InputError(
                    f"{_shard_path(self.folder, number)}: missing or corrupt. "
                    "Repeat the datagen command that made the dataset, and this shard is solved again."
                )
            yield pd.read_parquet(io.BytesIO(content), columns=None if columns is None else list(columns))

    def read(self, *, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """Return the inputs, outputs, `status`, `group` and any gradients of every solve, or only `columns`."""
        if not self._manifest.shards:
            raise InputError(f"{self.folder}: no shard is finished yet. Repeat the datagen command to resume.")
        return pd.concat(self.shards(columns=columns), ignore_index=True)
