"""Which catalogue a command uses, and fetching the real one."""

import hashlib
import http.client
import logging
import urllib.request
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal
from urllib.parse import urlsplit

from datagen import Monitor
from dynamics import Catalog, InputError, atomic_path, cache_folder, read_bytes
from problems import Problem, Source, get_problem

from ._config import Config
from ._digest import digest_input, digest_path

MAX_DOWNLOAD_BYTES = 256 * 2**20
_MAX_REAL_BYTES = 32 * 2**20
_TIMEOUT_S = 15.0
_ROWS_NAMED = 5


@dataclass(frozen=True, slots=True)
class CatalogFile:
    """A catalogue on disk.

    Attributes:
        kind: "real" is the competition's own, on which published scores can be compared.
        identity: Its SHA-256, the same for the real catalogue whether packed or not.
    """

    path: Path
    kind: Literal["real", "synthetic", "own"]
    identity: str


def _cached_path(problem: Problem[Any], source: Source) -> Path:
    return cache_folder() / "catalogs" / problem.name / Path(urlsplit(source.url).path).name


def fetched_catalog(problem: Problem[Any]) -> Path | None:
    """Return the catalogue that `fetch` left in the cache, if there is one."""
    if problem.source is None or not (path := _cached_path(problem, problem.source)).is_file():
        return None
    if digest_path(path) != problem.source.sha256:
        raise InputError(f"{path}: the fetched catalogue is damaged. Run `astrogate fetch {problem.name}` again.")
    return path


def choose_catalog(config: Config, out: Path, monitor: Monitor) -> CatalogFile:
    """Take the given catalogue, else the fetched one, else make one up in `out`; and say which."""
    problem, given = config.problem, config.header.catalog
    path = given or fetched_catalog(problem)
    if path is None:
        recipe = [
            number for number in (config.header.seed, problem.synthetic_size(config.settings)) if number is not None
        ]
        path = out / f"synthetic-catalog-{'-'.join(map(str, recipe))}.txt"
        if not path.exists():
            with atomic_path(path) as scratch:
                problem.write_synthetic_catalog(scratch, *recipe)
        remedy = f"`astrogate fetch {problem.name}` gets the real one" if problem.source else "--catalog takes your own"
        monitor.say(f"Using a synthetic catalogue, saved as {path}; {remedy}.")
        return CatalogFile(path, "synthetic", digest_path(path))
    if not path.exists():
        raise InputError(f"{path}: there is no such catalogue file. Check the path.")
    monitor.say(f"Using the {'' if given else 'fetched '}catalogue {path}.")
    digest, source = digest_input(path), problem.source
    if source and {digest, _unpacked_digest(path)} & {source.sha256, source.unpacked_sha256 or source.sha256}:
        return CatalogFile(path, "real", source.sha256)
    return CatalogFile(path, "own", digest)


def _unpacked_digest(path: Path) -> str | None:
    """The real catalogue may come packed in any way. None of them is large."""
    try:
        return hashlib.sha256(read_bytes(path, _MAX_REAL_BYTES)).hexdigest()
    except InputError:
        return None


def load_catalog(problem: Problem[Any], path: Path, epoch: float | str | None) -> Catalog:
    """Read a catalogue, and tell the user of any rows that cannot be used."""
    return warn_of_rejected_rows(problem.read_catalog(path, epoch), path)


def warn_of_rejected_rows(catalog: Catalog, path: Path) -> Catalog:
    """Count the rows of a catalogue that are left out, and name the first few."""
    if count := len(catalog.rejected):
        named = (f"line {row.line} ({row.name}): {row.reason}" for row in catalog.rejected[:_ROWS_NAMED].itertuples())
        rest = f"; `astrogate catalog {path}` names them" if count > _ROWS_NAMED else ""
        logging.getLogger("astrogate").warning(
            f"{count:,} of {count + len(catalog):,} rows of {path} are left out: {'; '.join(named)}{rest}."
        )
    return catalog


def fetch(problem: str, *, url: str | None = None, monitor: Monitor | None = None) -> Path:
    """Download a problem's real catalogue into the user's cache, check its SHA-256, and return its path.

    Args:
        url: A mirror of the same file.
    """
    monitor, found = monitor or Monitor(), get_problem(problem)
    if (source := found.source) is None:
        raise InputError(f"{found.name} has no catalogue to fetch. Give your own with --catalog FILE.")
    path, url = _cached_path(found, source), url or source.url
    if path.is_file() and digest_path(path) == source.sha256:
        monitor.say("Already fetched, and its SHA-256 is right.")
        return path
    if urlsplit(url).scheme not in ("http", "https"):
        raise InputError(f"{url}: not an http or https address. To use a file, give it with --catalog FILE.")
    remedy = f"Download {source.url} on another machine, and save it as {path} or give it with --catalog FILE."
    with atomic_path(path) as scratch:
        try:
            scratch.write_bytes(_download(url, monitor))
        except ConnectionError as error:
            raise InputError(f"Cannot download {url} ({error}). Are you offline? {remedy}") from error
        if (digest := digest_path(scratch)) != source.sha256:
            raise InputError(f"{url} sent a file with SHA-256 {digest}, not {source.sha256}. It was not kept. {remedy}")
    return path


def _download(url: str, monitor: Monitor) -> bytes:
    content = bytearray()
    try:
        with urllib.request.urlopen(url, timeout=_TIMEOUT_S) as response:
            total = response.length
            while block := response.read(2**16):
                content += block
                if max(len(content), total or 0) > MAX_DOWNLOAD_BYTES:
                    raise InputError(f"{url}: more than the {MAX_DOWNLOAD_BYTES >> 20} MB allowed. Check the address.")
                monitor.progress("Downloading", len(content), total or len(content) + 1)
    except (OSError, http.client.HTTPException) as error:
        raise ConnectionError(getattr(error, "reason", error)) from error
    return bytes(content)
