"""The closed loop: the schedule prices the flybys, ships are planned again at those prices, and gains are kept."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from datagen import Executor
from dynamics import AU_KM, Floats

from ._design import Scheduled, Scheduler
from ._fleet import best_fleet
from ._market import Market, Values
from ._planner import Job, Planner
from ._refine import refine_ship
from ._rules import ACTIVATION_DELAY_DAYS, DELTA_V_SCALE_KM_S, END_MJD, STATIONS, fleet_penalty
from ._ship import Ship

_EFFORT = 15_000
_SPARE_DAYS = 1e-3
_NEIGHBOURS = 3
_PARTNER_SHARE = (0.6, 0.92)


@dataclass(frozen=True, slots=True, eq=False)
class _Exchange:
    """A ship to plan again. It may take a partner's asteroids, at a `share` of their value."""

    values: Values
    partners: list[Ship]
    share: float


def _plan_pair(planner: Planner, job: _Exchange) -> list[Ship]:
    """Plan the ship, and then the partner too if it has lost an asteroid.

    A wide beam finds nearly the best route that the other ships leave, so ships planned only singly soon stop changing.
    """
    unshared = planner.without(job.values, job.partners)
    ships = planner(Job(unshared + np.float32(job.share) * (job.values - unshared)))
    if ships and any(np.isin(ships[0].asteroids, partner.asteroids).any() for partner in job.partners):
        ships += planner(Job(planner.without(job.values, ships[:1])))
    return ships


def _time_together(ship: Ship, other: Ship, orbits: Floats) -> int:
    """Count the sampled dates on which two ships are near enough to want the same asteroids."""
    mjd = np.arange(max(ship.mjd[0], other.mjd[0]), min(ship.mjd[-1], other.mjd[-1]), 100.0)
    gaps_km = np.linalg.norm((ship.states_at(orbits, mjd) - other.states_at(orbits, mjd))[:, :3], axis=1)
    return int((gaps_km < AU_KM).sum())


@dataclass(frozen=True, slots=True, eq=False)
class Loop:
    """Improves a scheduled design, a round at a time. A round depends only on its number and on the design."""

    planner: Planner
    market: Market
    scheduler: Scheduler
    executor: Executor
    side_by_side: int
    price_trust: float
    seed: int

    def improve(self, current: Scheduled, round_: int) -> Scheduled:
        """Plan a few ships again, each against the others, and return the best design that comes of it."""
        rng, fleet = np.random.default_rng([self.seed, round_]), list(current.design.ships)
        values, price = self.market.values(current.schedule, self.price_trust), self._price(current)
        turns = (round_ * self.side_by_side + np.arange(self.side_by_side)) % self.planner.fleet_size
        jobs = [self._exchange(fleet, turn, values, rng) for turn in turns.tolist()]
        proposals = list(self.executor.map(partial(_plan_pair, self.planner), jobs, threads=True))
        chosen = _in_their_places(best_fleet(self.planner, values, price, fleet, proposals), fleet)
        fleets = [chosen] if any(ship not in fleet for ship in chosen) else []
        fleets.append(self._polished(chosen, turns, values, price))
        return max([current, *self._scheduled(current, fleets, round_)], key=lambda scheduled: scheduled.merit)

    def _exchange(self, fleet: list[Ship], turn: int, values: Values, rng: np.random.Generator) -> _Exchange:
        others = fleet[:turn] + fleet[turn + 1 :]
        if turn < len(fleet):
            others.sort(key=lambda other: -_time_together(fleet[turn], other, self.planner.orbits))
        partners = [others.pop(rng.integers(min(len(others), _NEIGHBOURS)))] if others else []
        return _Exchange(self.planner.without(values, others), partners, rng.uniform(*_PARTNER_SHARE))

    def _price(self, current: Scheduled) -> float:
        """The score, in the search's units, that trades evenly with one km/s in J."""
        mean_km_s = np.mean(current.delta_v_km_s or [0.0])
        units = STATIONS * current.schedule.bound / self.market.unit_kg
        slope = 2.0 * (1.0 + mean_km_s / DELTA_V_SCALE_KM_S) / DELTA_V_SCALE_KM_S
        return float(units * slope / fleet_penalty(current.delta_v_km_s))

    def _polished(self, fleet: list[Ship], turns: np.ndarray, values: Values, price: float) -> list[Ship]:
        """Polish at today's prices the ships that are furthest from their turn."""
        fleet = fleet.copy()
        for number in np.unique((turns + len(fleet) // 2) % len(fleet)) if fleet else []:
            free = self.planner.without(values, fleet[:number] + fleet[number + 1 :])
            fleet[number] = self.planner.polisher(free, price).polish(
                fleet[number], self.planner.settings.polish_trials
            )
        return fleet

    def _scheduled(self, current: Scheduled, fleets: Iterable[list[Ship]], round_: int) -> Iterable[Scheduled]:
        reschedule = partial(self.scheduler, method="anneal", effort=_EFFORT, seed=self.seed + round_)
        return self.executor.map(reschedule, [replace(current.design, ships=ships) for ships in fleets], threads=True)


def _in_their_places(chosen: list[Ship], fleet: list[Ship]) -> list[Ship]:
    """Order the chosen ships so that those that stay keep their numbers, and so their turns."""
    new = [ship for ship in chosen if ship not in fleet]
    kept = [ship if ship in chosen else new.pop() if new else None for ship in fleet]
    return [ship for ship in kept if ship is not None] + new


def trimmed(current: Scheduled, scheduler: Scheduler) -> Scheduled:
    """Drop the flybys that deliver nothing, and let every other be as late as its departure allows, to save Δv."""
    design, chosen, orbits = current.design, current.schedule.chosen, scheduler.asteroids.orbits
    departures = np.append(current.deliveries.departure_mjd, np.inf)[chosen]
    latest = dict(
        zip(design.bodies, np.minimum(departures - ACTIVATION_DELAY_DAYS - _SPARE_DAYS, END_MJD), strict=True)
    )

    def refined(ship: Ship) -> Ship:
        return refine_ship(ship, orbits, [latest[body] for body in ship.asteroids])

    ships = []
    for ship in design.ships:
        lean = ship.without(design.bodies[chosen < 0])
        if lean is not None:
            ships.append(min(refined(lean), refined(ship), key=lambda route: route.delta_v_km_s(orbits)))
    return max(current, scheduler(replace(design, ships=ships), None), key=lambda scheduled: scheduled.estimated_score)
