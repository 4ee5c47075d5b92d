"""How long commands take to start, and how they grow with their input: python benchmarks/commands.py [start|growth]"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from datagen import get_task

ASTROGATE = ("-m", "astrogate")
BODIES, ROWS, SOLVES = 83_453, 100_000, 200_000
REPEATS = 3


class Cost(NamedTuple):
    cpu_s: float
    wall_s: float
    peak_mb: float


def measure(*arguments: object) -> Cost:
    """Run Python with these arguments, on one thread."""
    started = time.perf_counter()
    environment = os.environ | {"OMP_NUM_THREADS": "1", "MLFLOW_TRACKING_URI": "sqlite:///mlruns/mlflow.db"}
    process = subprocess.Popen([sys.executable, *map(str, arguments)], env=environment, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{arguments} failed")
    return Cost(usage.ru_utime + usage.ru_stime, time.perf_counter() - started, usage.ru_maxrss / 1024)


def write_cases(count: int) -> Path:
    task, path = get_task("ring-transfer"), Path(f"cases-{count}.csv")
    task.sample(np.random.default_rng(0), count, task.ranges, None)[list(task.inputs)].round(6).to_csv(
        path, index=False
    )
    return path


def write_catalog(count: int) -> Path:
    rows = np.random.default_rng(0).uniform([2, 0, 0, 0, 0, 0], [3.3, 0.3, 20, 360, 360, 360], (count, 6))
    table, path = pd.DataFrame(rows.round(6), columns=["a", "e", "i", "om", "w", "ma"]), Path(f"bodies-{count}.csv")
    table.assign(name=np.arange(count), epoch_mjd=60000).to_csv(path, index=False)
    return path


def start() -> None:
    commands = {
        "baseline: import pandas, numba": ("-c", "import pandas, numba"),
        "--help": (*ASTROGATE, "--help"),
        "predict, 10 rows": (*ASTROGATE, "predict", "ring-transfer", write_cases(10), "-q"),
    }
    least = {name: min(measure(*command) for _ in range(REPEATS)) for name, command in commands.items()}
    baseline = next(iter(least.values()))
    for name, cost in least.items():
        print(f"{name:32} {cost.cpu_s:5.2f} s CPU {cost.wall_s:5.2f} s wall {cost.cpu_s / baseline.cpu_s:5.2f} x")


def growth() -> None:
    """The data are Lambert arcs, which cost next to nothing to solve, so that the handling of rows is what shows."""
    small_search = ("--set", "search.guide=analytic", "--set", "search.width=20", "--workers", 1)
    jobs: dict[str, tuple[int, Callable[[int], tuple[object, ...]]]] = {
        "catalog": (BODIES, lambda n: (write_catalog(n),)),
        "run": (BODIES, lambda n: ("tour", "--catalog", f"bodies-{n}.csv", "--out", f"tour-{n}", *small_search)),
        "predict": (ROWS, lambda n: ("ring-transfer", write_cases(n))),
        "datagen": (SOLVES, lambda n: ("lambert", "--count", n, "--out", f"data-{n}", "--workers", 1)),
        "train": (SOLVES, lambda n: (f"data-{n}", "--out", f"model-{n}", "--set", "steps=200")),
    }
    measure(*ASTROGATE, "datagen", "lambert", "--count", 10, "--out", "warm-up", "-q")
    measure(*ASTROGATE, "run", "tour", *small_search, "--until", "search", "-q")
    for command, (count, arguments) in jobs.items():
        usual, large = (measure(*ASTROGATE, command, *arguments(n), "-q") for n in (count, 10 * count))
        print(
            f"{command:8} {count:8,} rows {usual.cpu_s:5.1f} s {usual.peak_mb:5.0f} MB; ten times as many "
            f"{large.cpu_s:5.1f} s {large.peak_mb:5.0f} MB; "
            f"{large.cpu_s / usual.cpu_s:.1f} x the time, {large.peak_mb / usual.peak_mb:.1f} x the memory"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for part in (start, growth):
            if part.__name__ in (sys.argv[1:] or [part.__name__]):
                part()
