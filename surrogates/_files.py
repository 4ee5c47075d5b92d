"""A model on disk: a folder with its weights and a JSON card. Neither can hold code."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from numpy.typing import NDArray

from dynamics import InputError, atomic_path, read_document, write_document

CARD_FILE = "card.json"
WEIGHTS_FILE = "weights.safetensors"
MAX_WEIGHTS_BYTES = 512 * 2**20

Arrays = dict[str, NDArray[Any]]


def save_weights(folder: Path, kind: str, version: int, card: Mapping[str, Any], arrays: Arrays) -> None:
    """Write named arrays and their card. The card comes last, so a folder that has one is complete."""
    content = safetensors.numpy.save({name: np.ascontiguousarray(array) for name, array in arrays.items()})
    with atomic_path(folder / WEIGHTS_FILE) as scratch:
        scratch.write_bytes(content)
    write_document(folder / CARD_FILE, kind, version, {**card, "weights_sha256": hashlib.sha256(content).hexdigest()})


def load_weights(folder: Path, kind: str, version: int) -> tuple[dict[str, Any], Arrays]:
    """Return the card and the arrays that `save_weights` was given, refusing damaged or newer files."""
    card = read_document(folder / CARD_FILE, kind, version)
    path = folder / WEIGHTS_FILE
    try:
        if not path.is_file():
            raise InputError(f"{path}: the weights are missing. Copy the whole model folder.")
        if path.stat().st_size > MAX_WEIGHTS_BYTES:
            raise InputError(f"{path}: larger than the {MAX_WEIGHTS_BYTES >> 20} MB allowed for weights.")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read the weights ({error.strerror}).") from error
    if hashlib.sha256(content).hexdigest() != card.pop("weights_sha256", None):
        raise InputError(f"{path}: cut short, corrupt or from another model than its card. Restore it or train again.")
    try:
        arrays = safetensors.numpy.load(content)
    except (safetensors.SafetensorError, KeyError) as error:
        raise InputError(f"{path}: not a file of weights ({error}). Restore it or train again.") from error
    del card["format"], card["version"]
    return card, arrays
