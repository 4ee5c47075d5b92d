"""A problem that runs in milliseconds: pick the nearest bodies. Its stages note each piece of work that they do."""

import json
import os
import time
from pathlib import Path
from types import MappingProxyType
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field

from dynamics import atomic_path
from problems import Problem, Section, Settings, Stage, Verdict


class Survey(Settings):
    """How the bodies are measured.

    Attributes:
        pieces: Pieces of work, each with its own checkpoint.
    """

    pieces: int = Field(3, ge=1)
    ballast_kb: int = 0


class Search(Settings):
    count: int = Field(2, ge=1, description="Bodies to visit.")
    hope: float = 1.0
    order: Literal["nearest-first", "farthest-first"] = "nearest-first"
    cheat: bool = False
    model: str = "formula"


class ToySettings(Settings):
    fleet: Path | None = None
    survey: Survey = Survey()
    search: Search = Search()
    spare: Search = Search(count=9)


def work(label):
    """Note a piece of work, first waiting there if the test wants to interrupt it."""
    if os.environ.get("TOY_PAUSE") == label:
        Path("paused").touch()
        while Path("paused").exists():
            time.sleep(0.05)
    with Path("work.log").open("a") as log:
        log.write(label + "\n")


def survey(context):
    for piece in range(context.settings.survey.pieces):
        if not (path := context.folder / f"piece-{piece}").exists():
            with atomic_path(path) as scratch:
                scratch.write_bytes(b"." * 1024 * context.settings.survey.ballast_kb)
                work(f"survey-{piece}")
            context.monitor.metrics({"loss": 1 / (1 + piece)}, step=piece)
        context.monitor.progress("Surveying", piece + 1, context.settings.survey.pieces)


def search(context):
    work("search")
    settings = context.settings.search
    ranked = context.catalog.table.sort_values("a_au", ascending=settings.order == "nearest-first")
    names = [*ranked["name"][: settings.count], *(["nobody"] if settings.cheat else [])]
    estimate = settings.count + 1 - (settings.hope - 3) ** 2
    (context.folder / "chosen.json").write_text(json.dumps({"names": names, "estimated_score": estimate}))
    context.monitor.metrics({"estimated_score": estimate})


def fly(context):
    work("fly")
    PROBLEM.write_plan(context.out / "plan.json", json.loads((context.folders["search"] / "chosen.json").read_text()))
    PROBLEM.fly(context.out / "plan.json", context.catalog, context.out / "solution.txt", None, context.monitor)


class Toy(Problem):
    name = "toy"
    settings_type = ToySettings
    published = MappingProxyType({"Team <A>": 5.0, "Team B": 1.0})

    def write_synthetic_catalog(self, path, seed):
        table = pd.DataFrame({"name": list("abcdef"), "a_au": np.random.default_rng(seed).uniform(1, 3, 6)})
        table.assign(epoch_mjd=60000, e=0.1, i_deg=1, node_deg=2, argp_deg=3, mean_anomaly_deg=4).to_csv(
            path, index=False
        )

    def stages(self, settings):
        return [
            Stage("survey", survey, uses=("survey",)),
            Stage("search", search, uses=("search", "fleet"), after=("survey",), files=("fleet", "search.model")),
            Stage("fly", fly, after=("search",)),
        ]

    def fly(self, plan, catalog, out, executor, monitor):
        out.write_text("\n".join(self.read_plan(plan)["names"]))

    def verify(self, solution, catalog):
        names, known = solution.read_text().splitlines(), set(catalog.table["name"])
        faults = tuple(f"line {line}: no body {name}" for line, name in enumerate(names, 1) if name not in known)
        return Verdict(None if faults else float(len(names)), faults, {"bodies": len(names)})

    def sections(self, context):
        names = (context.out / "solution.txt").read_text().splitlines()
        return [Section("Bodies visited", f"First, {names[0]}.", table=pd.DataFrame({"name": names, "mass_kg": 1.5}))]


PROBLEM = Toy()
