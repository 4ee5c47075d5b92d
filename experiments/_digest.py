"""Digests of files, folders and values: how a run tells what has changed."""

import hashlib
import json
from pathlib import Path


def digest_value(value: object) -> str:
    """Return the SHA-256 of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def digest_path(path: Path) -> str:
    """Return the SHA-256 of a file, or one over the names and contents of a folder's files."""
    if path.is_dir():
        return digest_value(digest_files(path))
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest_files(folder: Path) -> dict[str, str]:
    """Return the SHA-256 of each file under a folder, by its relative path. Hidden files are locks and scratch."""
    files = sorted(path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    visible = [file for file in files if not any(part.startswith(".") for part in file.parts)]
    return {file.as_posix(): digest_path(folder / file) for file in visible}
