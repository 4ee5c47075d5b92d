"""What `mlflow.pyfunc.load_model` calls. Registered models hold this module's name, so it must not move."""

from pathlib import Path
from typing import Any

import pandas as pd

import surrogates


class _Predictor:
    def __init__(self, folder: Path) -> None:
        self._model = surrogates.Model.load(folder)

    def predict(self, model_input: Any, params: Any = None) -> pd.DataFrame:
        return self._model.predict(pd.DataFrame(model_input))


def _load_pyfunc(data_path: str) -> _Predictor:
    return _Predictor(Path(data_path))
