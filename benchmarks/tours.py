"""Verified tours at equal CPU time, by guide: python benchmarks/tours.py CATALOG [--start earth] [--seconds 12]

Each guide's width is scaled until its search takes the given CPU time on one thread. The finalists are then repaired,
flown and verified alike. Finding or training the surrogate is timed apart, since it is done once for a mission.
"""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from datagen import Executor, Monitor
from dynamics import Catalog, read_catalog
from problems import Context
from problems.tour._flight import fly_best
from problems.tour._propulsion import Estimator
from problems.tour._search import find_tours, make_real, plant_tree, score_of
from problems.tour._settings import SearchSettings, TourSettings
from problems.tour._surrogate import load_estimator, provide_model
from problems.tour._verify import check_tour

# The slower an estimator, the fewer neighbours it can afford. Shooting wants the large batches that a beam gives it.
FIRST_TRIES = {
    "surrogate": SearchSettings(guide="surrogate", width=60, neighbours=12),
    "analytic": SearchSettings(guide="analytic", width=40, neighbours=8),
    "exact": SearchSettings(guide="exact", width=10, neighbours=3, engine="beam"),
}
ONE_CORE = Executor(1)


class Printer(Monitor):
    def say(self, message: str) -> None:
        print(f"  {message}", flush=True)


def search_and_fly(settings: TourSettings, catalog: Catalog, seed: int, guide: Estimator | None, fly: bool) -> float:
    """Print one row, and return the search's CPU seconds."""
    tree, started = plant_tree(settings, catalog, seed, guide), time.process_time()
    routes, price = find_tours(tree, settings.search, ONE_CORE, Monitor())
    seconds, mission = time.process_time() - started, tree.propulsion.mission
    if fly:
        (best,) = fly_best(mission, make_real(replace(tree, price=price), routes, ONE_CORE), 1, ONE_CORE, Printer())
        verdict = check_tour(mission, best.tour)
        print(
            f"{settings.search.guide:9} seed {seed}  width {settings.search.width:4}  search {seconds:4.1f} s  "
            f"flight {time.process_time() - started - seconds:3.1f} s  estimated {score_of(mission, routes[0]):g}  "
            f"verified {verdict.score:g} for {verdict.figures['delta_v_km_s']:.2f} km/s",
            flush=True,
        )
    return seconds


def surrogate_for(settings: TourSettings, catalog: Catalog) -> Estimator:
    with tempfile.TemporaryDirectory() as name:
        folder, started = Path(name), time.process_time()
        provide_model(Context(settings, catalog, 0, folder, folder, {}, ONE_CORE, Printer(), Path))
        print(f"  The surrogate took {time.process_time() - started:.0f} s.", flush=True)
        return load_estimator(folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("catalog", type=Path)
    parser.add_argument("--start", default="any")
    parser.add_argument("--propulsion", default="low-thrust")
    parser.add_argument("--delta-v", type=float, help="the budget in km/s")
    parser.add_argument("--model", help="a model's folder, tried before the pretrained one")
    parser.add_argument("--seconds", type=float, default=12.0)
    parser.add_argument("--seeds", type=int, default=3)
    given = parser.parse_args()
    tables = {
        "mission": {"start": given.start, "propulsion": given.propulsion},
        "spacecraft": {"delta_v_km_s": given.delta_v},
        "surrogate": {"model": given.model},
    }
    base, catalog = TourSettings.model_validate(tables), read_catalog(given.catalog)
    surrogate = surrogate_for(base, catalog)
    for name, search in FIRST_TRIES.items():
        for seed in range(-1, given.seeds):  # Seed -1 only measures the speed.
            settings, guide = base.model_copy(update={"search": search}), surrogate if name == "surrogate" else None
            seconds = search_and_fly(settings, catalog, seed % 1000, guide, fly=seed >= 0)
            search = search.model_copy(update={"width": max(2, round(search.width * given.seconds / seconds))})


if __name__ == "__main__":
    main()
