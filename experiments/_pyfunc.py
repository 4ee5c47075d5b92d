"""What `mlflow.pyfunc.load_model` calls. Registered models hold this module's name, so it must not move."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import scheduling
import surrogates
from dynamics import InputError

_OPPORTUNITY_COLUMNS = ["item", "station", "time", "value"]


class _Surrogate:
    def __init__(self, folder: Path) -> None:
        self._model = surrogates.Model.load(folder)

    def predict(self, model_input: Any, params: Any = None) -> pd.DataFrame:
        return self._model.predict(pd.DataFrame(model_input))


class _Scheduler:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def predict(self, model_input: Any, params: Any = None) -> pd.DataFrame:
        """Schedule a table of opportunities, and mark those that are used in the column `chosen`."""
        table = pd.DataFrame(model_input)
        if not {*_OPPORTUNITY_COLUMNS, "gap"} <= set(table) or table["gap"].nunique() != 1:
            raise InputError(f"A scheduler needs the columns {', '.join(_OPPORTUNITY_COLUMNS)}, and one value of gap.")
        item, station, time, value = (table[name].to_numpy() for name in _OPPORTUNITY_COLUMNS)
        instance = scheduling.Opportunities(item, station, time, value, int(station.max()) + 1, table["gap"].iloc[0])
        chosen = scheduling.schedule(instance, "learned", model=self._folder).chosen
        return table.assign(chosen=np.isin(np.arange(len(table)), chosen))


def _load_pyfunc(data_path: str) -> _Surrogate | _Scheduler:
    folder = Path(data_path)
    is_scheduler = json.loads((folder / "card.json").read_bytes()).get("format") == "astrogate-scheduler"
    return _Scheduler(folder) if is_scheduler else _Surrogate(folder)
