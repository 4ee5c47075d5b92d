"""What gradient labels and active learning gain: python benchmarks/surrogate_labels.py [TASK]"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import datagen
from surrogates import Model, TrainSettings, refine, train

SEEDS = 3
FIRST_SOLVES = 2000
ADDED_SOLVES = 2000
SCORED_SOLVES = 12_000
WITH_GRADIENTS = TrainSettings(steps=1200, batch_size=256)
# A gradient costs a second pass through the network, so its rival gets twice the rows in each step.
VALUES_ONLY = TrainSettings(steps=1200, batch_size=512, gradient_weight=0.0)


def errors(model: Model, cases: pd.DataFrame) -> dict[str, float]:
    error = np.abs(model.estimate(cases)[:, 0] - cases[model.outputs[0]])
    return {"mean": error.mean(), "p99": error.quantile(0.99), "worst": error.max()}


def compare(task: str, seed: int, cases: pd.DataFrame, scratch: Path) -> dict[str, dict[str, float]]:
    data = datagen.generate(task, FIRST_SOLVES, scratch / "data", seed=seed)
    first = train(data, scratch / "first", settings=WITH_GRADIENTS.model_copy(update={"seed": seed}))
    models = {
        "values only": train(data, scratch / "values", settings=VALUES_ONLY.model_copy(update={"seed": seed})),
        "with gradients": first,
        "and random labels": refine(first, data, scratch / "random", ADDED_SOLVES, random=True),
        "and chosen labels": refine(first, data, scratch / "chosen", ADDED_SOLVES),
    }
    return {name: errors(model, cases) for name, model in models.items()}


if __name__ == "__main__":
    name = sys.argv[1] if len(sys.argv) > 1 else "ring-transfer"
    with tempfile.TemporaryDirectory() as folder:
        fresh = datagen.generate(name, SCORED_SOLVES, Path(folder, "fresh"), seed=101).read().query("status == 'ok'")
        runs = {seed: pd.DataFrame(compare(name, seed, fresh, Path(folder, str(seed)))).T for seed in range(SEEDS)}
    pd.set_option("display.float_format", "{:.4g}".format)
    table = pd.concat(runs, names=["seed", "labels"])
    print(f"{name}: error in its first output, after {time.process_time():.0f} s of CPU\n{table}")
    print(f"Mean over seeds\n{table.groupby('labels', sort=False).mean()}")
