"""Datasets, tables and the registry, on a task that costs nothing to solve."""

import importlib
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock

from datagen import Dataset, Executor, Task, generate, get_task, solve, task_reference
from dynamics import InputError

SOURCE = """
import os, time
from pathlib import Path
import numpy as np, pandas as pd
from datagen import Task, first_reason

class Root(Task):
    name, inputs, outputs = "root", ("x", "gain"), ("y",)
    ranges = {"x": (-1.0, 9.0), "gain": (1.0, 2.0)}
    defaults = {"gain": 1.0}
    batch_size = 10

    def check(self, inputs):
        return first_reason(len(inputs), {"negative": inputs[:, 0] < 0.0})

    def solve(self, inputs):
        if "ROOT_WORKERS" in os.environ:
            Path(os.environ["ROOT_WORKERS"], str(os.getpid())).touch()
            time.sleep(0.1)
        y = np.where(inputs[:, 0] > 8.5, np.inf, inputs[:, 1] * np.sqrt(inputs[:, 0]))
        return pd.DataFrame({"y": y, "status": np.where(inputs[:, 0] // 1 == 7, "unlucky", "ok")})
"""
ONE = Executor(1)


@pytest.fixture(scope="module")
def spec(tmp_path_factory):
    path = tmp_path_factory.mktemp("task") / "square_root_task.py"
    path.write_text(SOURCE)
    return f"{path}:Root"


@pytest.fixture
def folder(spec, tmp_path):
    return generate(spec, 35, tmp_path / "data", executor=ONE).folder


def test_failures_are_kept_and_counted(spec, tmp_path):
    dataset = generate(spec, 205, tmp_path, executor=ONE)
    rows = Dataset.open(tmp_path).read()
    expected = np.select([rows.x < 0, rows.x // 1 == 7, rows.x > 8.5], ["negative", "unlucky", "not-finite"], "ok")
    assert list(rows.status) == list(expected)
    assert dataset.manifest["status_counts"] == rows.status.value_counts().to_dict()
    assert len(dataset.manifest["status_counts"]) == 4
    assert len(dataset) == rows.group.nunique() == 205
    np.testing.assert_array_equal(rows.y, np.where(expected == "ok", rows.gain * np.sqrt(rows.x.abs()), np.nan))


def test_workers_import_from_a_folder_that_was_added_after_their_first_job(tmp_path, monkeypatch):
    assert list(Executor(2).map(abs, [-1, -2])) == [1, 2]
    (tmp_path / "added_later.py").write_text("def twice(number): return 2 * number")
    monkeypatch.syspath_prepend(tmp_path)
    assert list(Executor(2).map(importlib.import_module("added_later").twice, [1, 2])) == [2, 4]


def test_rows_depend_on_the_seed_but_not_on_workers_or_growth(spec, folder, tmp_path):
    whole = generate(spec, 62, tmp_path / "two", executor=Executor(2)).read()
    pd.testing.assert_frame_equal(Dataset.open(folder).read(), whole.head(35))
    pd.testing.assert_frame_equal(generate(spec, 62, folder, executor=ONE).read(), whole)
    assert not set(generate(spec, 62, tmp_path / "other", seed=1, executor=ONE).read().x) & set(whole.x)


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", pid], capture_output=True, text=True).stdout.strip()
    return bool(state) and not state.startswith("Z")


def test_a_killed_run_leaves_no_workers_and_resumes_exactly(spec, tmp_path):
    out, workers = tmp_path / "killed", tmp_path / "workers"
    workers.mkdir()
    script = f"from datagen import *; generate({spec!r}, 1500, {str(out)!r}, executor=Executor(2))"
    environment = {**os.environ, "ROOT_WORKERS": str(workers)}
    with subprocess.Popen([sys.executable, "-c", script], env=environment, stderr=subprocess.DEVNULL) as process:
        wait_until(lambda: process.poll() is not None or len(list(out.glob("shard-*"))) >= 4)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert 0 < len(Dataset.open(out).read()) < 1500
    wait_until(lambda: not any(is_running(path.name) for path in workers.iterdir()))

    first_written = (out / "shard-00000.parquet").stat().st_mtime_ns
    resumed = generate(spec, 1500, out, executor=ONE).read()
    pd.testing.assert_frame_equal(resumed, generate(spec, 1500, tmp_path / "whole", executor=ONE).read())
    assert (out / "shard-00000.parquet").stat().st_mtime_ns == first_written


@pytest.mark.parametrize("damage", [lambda path: path.unlink(), lambda path: path.write_bytes(path.read_bytes()[:-9])])
def test_a_damaged_shard_is_named_and_mended(spec, folder, damage):
    before = Dataset.open(folder).read()
    damage(folder / "shard-00001.parquet")
    with pytest.raises(InputError, match=r"shard-00001\.parquet: missing or corrupt"):
        Dataset.open(folder).read()
    pd.testing.assert_frame_equal(generate(spec, 35, folder, executor=ONE).read(), before)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"version": 2}, "newer"), ({"shards": [{}]}, 'corrupt at "shards.0'), ({"format": "other"}, "not an Astrogate")],
)
def test_a_newer_or_corrupt_manifest_is_refused_and_left_alone(spec, folder, change, message):
    path = folder / "manifest.json"
    path.write_text(text := json.dumps(json.loads(path.read_text()) | change))
    for use in (lambda: Dataset.open(folder), lambda: generate(spec, 35, folder)):
        with pytest.raises(InputError, match=message):
            use()
    assert path.read_text() == text


def test_a_manifest_cannot_load_code(folder, monkeypatch):
    assert Dataset.open(folder).task.name == "root"
    (folder / "planted.py").write_text("raise SystemExit")
    monkeypatch.chdir(folder)
    path = folder / "manifest.json"
    for reference in ("planted:Task", "planted.py:Task"):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"task_reference": reference}))
        with pytest.raises(InputError, match="never allowed to load code"):
            _ = Dataset.open(folder).task


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed 0, not 1"),
        ({"ranges": {"x": (0, 1)}}, "with ranges"),
        ({"count": 20}, "already holds 35"),
        ({"count": 0}, "count is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"ranges": {"z": (0, 1)}}, 'no range "z"'),
        ({"ranges": {"x": (1, 0)}}, "lower first"),
        ({"ranges": {"x": 3}}, "two numbers"),
    ],
)
def test_other_or_bad_settings_are_refused(spec, folder, change, message):
    with pytest.raises(InputError, match=message):
        generate(spec, **{"count": 35, "out": folder, **change})


def test_folders_in_other_use_are_refused(spec, folder, tmp_path):
    with FileLock(folder / ".lock"), pytest.raises(InputError, match="another process"):
        generate(spec, 35, folder)
    with pytest.raises(InputError, match="holds other files"):
        generate(spec, 35, tmp_path)


def test_bad_rows_get_a_reason_and_stop_no_others(spec):
    table = pd.DataFrame({"name": list("abcdef") * 5, "x": ["4", "four", None, "-1", "7.5", "inf"] * 5}, index=[0] * 30)
    solved = solve(spec, table, ONE)
    assert list(solved.columns) == ["name", "x", "y", "status"]
    np.testing.assert_array_equal(solved.y, [2.0, *[np.nan] * 5] * 5)
    assert list(solved.status == "ok") == [True, *[False] * 5] * 5
    assert list(solved.status[3:5]) == ["negative", "unlucky"]
    assert solve(spec, table.head(0)).empty
    with pytest.raises(InputError, match="x"):
        solve(spec, table[["name"]])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ring", "Choose from ring-transfer"),
        ("no_such_module:Task", "cannot import"),
        ("absent.py:Task", "no file"),
        ("datagen:Absent", "defines no"),
        ("datagen:Monitor", "not a task"),
        ("datagen:Task", "cannot create"),
        (":", "expected module:object"),
    ],
)
def test_a_wrong_task_name_is_explained(name, message):
    with pytest.raises(InputError, match=message):
        get_task(name)


def test_a_task_that_breaks_its_contract_is_told_how():
    class Short(Task):
        name, inputs, outputs = "short", ("x",), ("y",)

        def solve(self, inputs):
            return pd.DataFrame({"y": [1.0], "status": "ok"})

    assert task_reference(Short()) is None
    with pytest.raises(InputError, match="one row for each"):
        solve(Short(), pd.DataFrame({"x": [1.0, 2.0]}))


def test_finding_a_task_loads_no_solver():
    script = "import sys, datagen; datagen.get_task('ring-transfer'); sys.exit('heyoka' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
