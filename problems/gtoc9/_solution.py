"""The mission files of a solution: their columns, and reading them."""

import math
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from dynamics import Floats, InputError, read_document, read_text, write_document

from ._rules import MAX_PIECES, Rules

EPOCH, STATE, MASS, IMPULSE, ID, WIDTH = 0, slice(1, 7), 7, slice(8, 11), 11, 12
POSITION, VELOCITY = slice(1, 4), slice(4, 7)
MANOEUVRE = -1

_RULES_FILE, _RULES_KIND, _RULES_VERSION = "rules.json", "gtoc9-rules", 1
_MAX_BYTES = 2**22


def mission_files(folder: Path) -> list[Path]:
    """List a solution's mission files, or raise `InputError`."""
    if not folder.is_dir():
        raise InputError(f"{folder}: a GTOC 9 solution is a folder, with a file for each mission. Name the folder.")
    files = sorted(path for path in folder.iterdir() if path.suffix in (".txt", ".csv") and path.is_file())
    if not 1 <= len(files) <= MAX_PIECES:
        raise InputError(f"{folder}: holds {len(files)} .txt or .csv files, not 1 to {MAX_PIECES}. Check the path.")
    return files


def read_mission(path: Path) -> Floats:
    """Return a mission's lines, shape (n, WIDTH), or raise `InputError`."""
    lines = []
    for number, text in enumerate(read_text(path, _MAX_BYTES).rstrip().split("\n"), 1):
        try:
            values = [float(cell) for cell in text.replace("_", "?").split(",")]
        except ValueError:
            values = []
        if len(values) != WIDTH or not all(map(math.isfinite, values)) or not values[ID].is_integer():
            raise InputError(f"{path.name}, line {number}: expected 11 finite numbers and a whole id, between commas")
        lines.append(values)
    return np.array(lines)


def write_rules(folder: Path, rules: Rules) -> None:
    """Note the rules beside the mission files, unless they are the competition's."""
    (folder / _RULES_FILE).unlink(missing_ok=True)
    if rules != Rules():
        write_document(folder / _RULES_FILE, _RULES_KIND, _RULES_VERSION, {"rules": rules.model_dump()})


def read_rules(folder: Path) -> Rules:
    """Undo `write_rules`."""
    path = folder / _RULES_FILE
    if not path.exists():
        return Rules()
    try:
        return Rules.model_validate(read_document(path, _RULES_KIND, _RULES_VERSION).get("rules"))
    except ValidationError as error:
        raise InputError(f"{path}: corrupt ({error.errors()[0]['msg']}). Restore it, or fly the plan again.") from error
