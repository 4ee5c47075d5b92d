"""What each part of the GTOC 11 search is worth: verified J at equal search time, over several seeds.

Each variant gets the beam width at which planning its fleet takes about the same time on one core. The ring is not
optimised and the loop is not run, so that only the search differs. Finished runs in OUT are not repeated.
"""

import argparse
import json
from pathlib import Path

import numpy as np
import pandas as pd

import experiments
from datagen import Executor

COMMON = {
    "search.ship.asteroids": 10_000,
    "search.ship.step_days": 20,
    "search.ship.tree.time_slice": 20,
    "search.ship.polish_trials": 0,
    "ring.trials": 0,
    "ring.effort": 100_000,
    "loop.rounds": 0,
    "schedule.effort": 50_000,
}
NO_VALUE, EDELBAUM = {"search.ship.outlook_weight": 0}, {"search.values": "edelbaum"}
VARIANTS = {
    "lazy race, geometric, both networks": {},
    "engine: beam": {"search.ship.tree.engine": "beam"},
    "engine: join": {"search.ship.tree.engine": "join"},
    "shortlist: phasing": {"search.ship.shortlist": "phasing"},
    "shortlist: network": {"search.ship.shortlist": "network", "search.ship.shortlist_size": 12},
    "Edelbaum's transfer time": EDELBAUM,
    "no learned value": NO_VALUE,
    "no network in the search": EDELBAUM | NO_VALUE,
}


def run(arguments: argparse.Namespace, seed: int, settings: dict, until: str | None = None) -> experiments.Run:
    folder, settings = arguments.out / f"seed-{seed}", COMMON | settings
    return experiments.run(
        "gtoc11", folder, catalog=arguments.catalog, seed=seed, settings=settings, until=until, executor=Executor(1)
    )


def planning_s(result: experiments.Run) -> float:
    return json.loads((result.folders["search"] / "design.json").read_text())["cpu_s"]


def equal_time_width(arguments: argparse.Namespace, settings: dict) -> int:
    """Time is near linear in the width, so two small fleets show which width takes the time wanted."""

    def seconds(width: int) -> float:
        probe = settings | {"search.ships": 2, "search.ship.tree.width": width}
        return 5 * planning_s(run(arguments, 0, probe, until="search"))

    narrow = seconds(2)
    wide = int(np.clip(arguments.seconds / narrow, 2, 50) * 10)
    return max(1, round(2 + (wide - 2) * (arguments.seconds - narrow) / (seconds(wide) - narrow)))


def measure(arguments: argparse.Namespace, settings: dict) -> dict[str, float]:
    width = equal_time_width(arguments, settings)
    runs = [run(arguments, seed, settings | {"search.ship.tree.width": width}) for seed in range(arguments.seeds)]
    scores = [result.verdict.score if result.verdict and result.verdict.valid else np.nan for result in runs]
    return {
        "width": width,
        "search_s": np.mean([planning_s(result) for result in runs]),
        "mean_j": np.mean(scores),
        "least_j": np.min(scores),
        "greatest_j": np.max(scores),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("catalog", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--seconds", type=float, default=12.0, help="for planning one fleet")
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    rows = {}
    for name, variant in VARIANTS.items():
        rows[name] = measure(options, variant)
        print(name, {key: round(value, 1) for key, value in rows[name].items()}, flush=True)
    table = pd.DataFrame(rows).T
    print(table.assign(ratio=table["mean_j"] / table["mean_j"].iloc[0]).round(3).to_string())
