"""The stages of a tour: a surrogate that covers the mission, the search, and exact flight."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import ValidationError

from datagen import Executor, Monitor
from dynamics import Catalog, InputError, write_csv

from .._interface import Context, Problem, Section, Stage, Verdict
from ._export import export_tour, legs_table
from ._flight import Flown, fly_best, fly_routes
from ._limits import binding_limit, no_tour
from ._mission import Mission
from ._route import Plan, Route
from ._search import find_tours, make_real, plant_tree, score_of
from ._settings import TourSettings
from ._solution import Tour, first_fault, read_solution, write_solution
from ._surrogate import load_estimator, provide_model
from ._tree import TourTree
from ._verify import verify

_PLAN, _FINALISTS = "plan.json", "finalists.json"
_SYNTHETIC_BODIES = 5000


class TourProblem(Problem[TourSettings]):
    """Which of these bodies can this spacecraft visit, in what order, and when?"""

    name = "tour"
    settings_type = TourSettings

    def write_synthetic_catalog(self, path: Path, seed: int) -> None:
        """Make up an inner belt, and a few hundred bodies near the Earth."""
        rng, count = np.random.default_rng(seed), _SYNTHETIC_BODIES
        near = rng.random(count) < 0.1
        columns = {
            "name": [f"S{number}" for number in range(1, count + 1)],
            "epoch_mjd": 61_000.0,
            "a_au": np.where(near, rng.uniform(0.9, 1.8, count), rng.uniform(2.2, 2.8, count)),
            "e": np.minimum(rng.rayleigh(0.09, count), 0.5),
            "i_deg": rng.rayleigh(3.0, count),
            **{name: rng.uniform(0, 360, count) for name in ("node_deg", "argp_deg", "mean_anomaly_deg")},
            "diameter_km": 1 + rng.pareto(2.0, count),
        }
        write_csv(pd.DataFrame(columns).round(6), path)

    def stages(self, settings: TourSettings) -> Sequence[Stage]:
        rules, learned = ("mission", "spacecraft"), ("surrogate",) * (settings.search.guide == "surrogate")
        searched = tuple(f"search.{key}" for key in type(settings.search).model_fields if key != "tours")
        model = Stage("surrogate", provide_model, (*rules, "surrogate", "search.bodies"), files=("surrogate.model",))
        return [
            *[model] * len(learned),
            Stage("search", self._search, (*rules, *searched), after=learned),
            Stage("fly", self._fly_finalists, (*rules, "search"), after=(*learned, "search")),
        ]

    def fly(self, plan: Path, catalog: Catalog, out: Path, executor: Executor, monitor: Monitor) -> None:
        """Write the solution at `out`, and each tour's tables and ephemeris in a folder beside it."""
        content = self._read(plan)
        mission = Mission(content.rules, catalog)
        flown = fly_routes(mission, content.tours, executor, monitor)
        if not flown:
            raise InputError(f"{plan}: not even a first leg can be flown. Is this the plan's own catalogue?")
        _write(mission, flown, out, out.with_name(f"{out.stem}-tours"))

    def verify(self, solution: Path, catalog: Catalog) -> Verdict:
        return verify(solution, catalog)

    def sections(self, context: Context[TourSettings]) -> Sequence[Section]:
        from ._report import tour_sections

        rules, tours = read_solution(context.out / self.solution_name)
        return tour_sections(Mission(rules, context.catalog), self._read(context.out / _PLAN).tours, tours)

    def _search(self, context: Context[TourSettings]) -> None:
        settings, monitor, tree = context.settings, context.monitor, _tree(context)
        mission = tree.propulsion.mission
        if worthless := mission.earth - np.count_nonzero(mission.values):
            monitor.say(f"Left out {worthless:,} bodies with no positive {settings.mission.objective}.")
        monitor.say(
            f"Searching {len(tree.propulsion.targets):,} of {mission.earth:,} bodies, with "
            f"{mission.budget_km_s:.2f} km/s to spend. A usual leg takes about {tree.pace.leg_days:.0f} days."
        )
        routes, price = find_tours(tree, settings.search, context.executor, monitor)
        if not routes:
            raise no_tour(tree)
        plan = Plan(rules=mission.rules, tours=tuple(routes), estimated_score=score_of(mission, routes[0]))
        self.write_plan(context.folder / _FINALISTS, plan.model_dump(mode="json") | {"price": price})
        monitor.metrics({"estimated_score": score_of(mission, routes[0]), "price_per_km_s": price})

    def _fly_finalists(self, context: Context[TourSettings]) -> None:
        finalists = context.folders["search"] / _FINALISTS
        estimated, tree = self._read(finalists), replace(_tree(context), price=self.read_plan(finalists)["price"])
        mission, count = tree.propulsion.mission, context.settings.search.tours
        best = fly_best(
            mission, make_real(tree, estimated.tours, context.executor), count, context.executor, context.monitor
        )
        if not best:
            raise no_tour(tree)
        plan = estimated.model_copy(update={"tours": tuple(flown.route for flown in best)})
        self.write_plan(context.out / _PLAN, plan.model_dump(mode="json"))
        _write(mission, best, context.out / self.solution_name, context.out / "tours")
        context.monitor.say(_summary(mission, best[0].route, best[0].tour))

    def _read(self, path: Path) -> Plan:
        content = self.read_plan(path)
        try:
            return Plan.model_validate({key: content[key] for key in Plan.model_fields if key in content})
        except ValidationError as error:
            raise InputError(f"{path}: this plan is corrupt ({first_fault(error)}). Restore or remake it.") from error


def _tree(context: Context[TourSettings]) -> TourTree:
    surrogate = load_estimator(context.folders["surrogate"]) if context.settings.search.guide == "surrogate" else None
    return plant_tree(context.settings, context.catalog, context.seed, surrogate)


def _summary(mission: Mission, route: Route, tour: Tour) -> str:
    legs, bodies = legs_table(mission, route, tour), len(tour.names) - (mission.start == mission.earth)
    spent_km_s = legs["delta_v_km_s"].sum()
    return (
        f"The best tour visits {bodies} {'body' if bodies == 1 else 'bodies'} for {spent_km_s:.2f} km/s: "
        f"{' → '.join(tour.names)}. "
        f"{binding_limit(mission, bodies, spent_km_s, legs['arrival_mjd'].iloc[-1], len(legs))} "
        "Its legs are in tours/tour-1-legs.csv."
    )


def _write(mission: Mission, results: Sequence[Flown], solution: Path, folder: Path) -> None:
    for number, flown in enumerate(results, 1):
        export_tour(folder, number, mission, flown.route, flown.tour)
    write_solution(solution, mission.rules, [flown.tour for flown in results])


PROBLEM = TourProblem()
