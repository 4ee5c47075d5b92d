"""Tuning a problem's settings: an Optuna study whose trials share one run's folder, and so its unchanged stages."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import optuna
import pandas as pd
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.storages.journal import JournalFileBackend, JournalStorage
from optuna.study import StudyDirection
from optuna.trial import TrialState
from pydantic import Field, model_validator

from datagen import Executor, Monitor
from dynamics import InputError, atomic_path
from problems import Settings

from ._config import Config, load_config, setting_at
from ._digest import digest_value
from ._journal import History
from ._run import stages_until, with_header
from ._settings import build_settings, flatten, nest, plain, respell
from ._stages import Workspace, locked
from ._toml import format_value
from ._tracking import tracked

_EXAMPLE = 'Add a [tune] table with stage = "NAME", and under [tune.ranges] lines such as search.width = [100, 800].'


class _Range(Settings):
    low: float | None = None
    high: float | None = None
    log: bool = False
    choices: list[bool | int | float | str] | None = Field(None, min_length=1)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.choices is None and (self.low is None or self.high is None or self.low >= self.high):
            raise ValueError("give low and a greater high, or choices")
        if self.log and (self.low or 0) <= 0:
            raise ValueError("a log range must be above zero")
        return self


class _Tune(Settings):
    stage: str
    metric: str = "estimated_score"
    ranges: dict[str, Any] = Field(min_length=1)


@dataclass(frozen=True, slots=True, eq=False)
class Study:
    """A study so far.

    Attributes:
        trials: A row per finished trial, best first: its number, the metric, and the settings tried.
        best: The tuned settings of the best trial, by dotted key.
        config: A config file that holds them.
    """

    trials: pd.DataFrame
    best: Mapping[str, Any]
    config: Path


def tune_settings(
    source: str | Path,
    out: str | Path | None = None,
    *,
    trials: int,
    preset: str | None = None,
    catalog: str | Path | None = None,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
    executor: Executor | None = None,
    monitor: Monitor | None = None,
) -> Study:
    """Search the ranges in a config's `[tune]` table for the settings with the best estimated score.

    The first trial is the config as it stands. The other arguments are those of `run`.

    Args:
        trials: How many the study should have in all; those finished earlier in `out` count.
    """
    config = load_config(source, with_header(settings, preset=preset, catalog=catalog, seed=seed))
    if not config.header.tune:
        raise InputError(f"{source}: there is nothing to tune. {_EXAMPLE}")
    tune = build_settings(_Tune, config.header.tune, f"{source}, [tune]")
    space = dict(_distributions(config, tune.ranges, f"{source}, [tune.ranges]"))
    folder, monitor = Path(out or Path("out") / config.name), monitor or Monitor()
    with locked(folder):
        workspace = Workspace.open(config, folder, executor or Executor(), monitor)
        study = _open_study(workspace, config, tune, space)
        with tracked(f"tune {config.name}", monitor) as parent:
            parent.params(config.as_table() | {"tune": tune.model_dump(), "trials": trials})
            while (number := len(study.trials)) < trials:
                with parent.child(f"trial {number}") as child:
                    values = _propose(study, config, space)
                    score = _try(workspace, config, tune, values, child)
                state = TrialState.FAIL if score is None else TrialState.COMPLETE
                study.add_trial(optuna.create_trial(state=state, value=score, params=values, distributions=space))
                if score is not None:
                    parent.metrics({tune.metric: score, f"best_{tune.metric}": study.best_value}, step=number)
            return _conclude(study, config, tune, folder / "tuning" / study.study_name, parent)


def _range_tables(ranges: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in ranges.items():
        if isinstance(value, Mapping) and not set(map(plain, value)) & set(_Range.model_fields):
            yield from _range_tables(value, f"{prefix}{key}.")
        elif isinstance(value, list):
            is_pair = len(value) == 2 and all(type(end) in (int, float) for end in value)
            yield prefix + key, dict(zip(("low", "high"), value, strict=True)) if is_pair else {"choices": value}
        else:
            yield prefix + key, value if isinstance(value, Mapping) else {}


def _distributions(config: Config, ranges: Mapping[str, Any], origin: str) -> Iterator[tuple[str, BaseDistribution]]:
    for typed, table in _range_tables(ranges):
        (key,) = flatten(respell(nest({typed: None}), config.problem.settings_type, origin))
        span = build_settings(_Range, table, f"{origin} {key}")
        for value in span.choices or (span.low, span.high):
            config.changed({key: value}, origin)
        if span.choices or span.low is None or span.high is None:
            yield key, CategoricalDistribution(span.choices or ())
        elif type(setting_at(config.changed({key: span.low}, origin).settings, key)) is int:
            yield key, IntDistribution(int(span.low), int(span.high), log=span.log)
        else:
            yield key, FloatDistribution(span.low, span.high, log=span.log)


def _open_study(workspace: Workspace, config: Config, tune: _Tune, space: Mapping[str, Any]) -> optuna.Study:
    """Open the study of exactly this question: scores under other settings or ranges must not mix with it."""
    inputs = [workspace.inputs(config, stage) for stage in stages_until(config, tune.stage)]
    name = digest_value([inputs, config.header.seed, workspace.file.identity, tune.model_dump(), list(space)])[:10]
    folder = workspace.out / "tuning" / name
    folder.mkdir(parents=True, exist_ok=True)
    # The run's folder is held already, so a lock of Optuna's can only be left over from a kill.
    (folder / "study.log.lock").unlink(missing_ok=True)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    storage = JournalStorage(JournalFileBackend(str(folder / "study.log")))
    direction = StudyDirection.MAXIMIZE if config.problem.higher_is_better else StudyDirection.MINIMIZE
    return optuna.create_study(storage=storage, study_name=name, direction=direction, load_if_exists=True)


def _propose(study: optuna.Study, config: Config, space: dict[str, BaseDistribution]) -> dict[str, Any]:
    """Choose the next settings from the finished trials alone, so that a trial that was killed is proposed again."""
    sampler = optuna.samplers.TPESampler(seed=(config.header.seed + len(study.trials)) % 2**32, n_startup_trials=6)
    scratch = optuna.create_study(direction=study.direction, sampler=sampler)
    scratch.add_trials(study.trials)
    values = scratch.ask(space).params
    if study.trials:
        return values
    own = {key: setting_at(config.settings, key) for key in space}
    return values | {key: value for key, value in own.items() if _holds(space[key], value)}


def _holds(distribution: Any, value: Any) -> bool:
    if isinstance(distribution, CategoricalDistribution):
        return value in distribution.choices
    return value is not None and distribution.low <= value <= distribution.high


def _try(workspace: Workspace, base: Config, tune: _Tune, values: Mapping[str, Any], monitor: Monitor) -> float | None:
    monitor.params(values)
    try:
        config = base.changed(values, "these settings")
        attempts = workspace.advance(config, stages_until(config, tune.stage), monitor, replay=False)
    except InputError as error:
        monitor.say(f"Failed: {error}")
        return None
    metrics = History(list(attempts.values())[-1].journal).latest()
    if tune.metric not in metrics:
        raise InputError(f"The stage {tune.stage} reports no {tune.metric}, only: {', '.join(metrics) or 'nothing'}.")
    monitor.metrics({tune.metric: metrics[tune.metric]})
    monitor.say(f"{tune.metric} {metrics[tune.metric]:.6g} with " + ", ".join(f"{k}={v}" for k, v in values.items()))
    return None if pd.isna(metrics[tune.metric]) else metrics[tune.metric]


def _conclude(study: optuna.Study, config: Config, tune: _Tune, folder: Path, monitor: Monitor) -> Study:
    finished = study.get_trials(states=[TrialState.COMPLETE])
    if not finished:
        raise InputError(f"No trial succeeded. Mend what they reported, and delete {folder} to try them again.")
    rows = [{"trial": trial.number, tune.metric: trial.value, **trial.params} for trial in finished]
    table = pd.DataFrame(rows).sort_values(
        tune.metric, ascending=not config.problem.higher_is_better, kind="stable", ignore_index=True
    )
    best = config.changed(study.best_params, "the best trial")
    lines = [f"# The best of {len(finished)} trials: {tune.metric} {study.best_value:.6g} at the stage {tune.stage}."]
    lines += [f"{key} = {format_value(value)}" for key, value in best.portable().items()]
    for name, text in (("best.toml", "\n".join(lines) + "\n"), ("trials.csv", table.to_csv(index=False))):
        with atomic_path(folder / name) as scratch:
            scratch.write_text(text, encoding="utf-8")
        monitor.artifact(folder / name)
    return Study(table, study.best_params, folder / "best.toml")
