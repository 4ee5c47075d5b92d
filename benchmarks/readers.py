"""CPU time and peak memory of the readers, beside pandas on the same file: python benchmarks/readers.py [ROWS]"""

import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from dynamics import read_catalog


def write_catalogs(folder: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    spans = {"a": (1, 4), "e": (0, 0.9), "i": (0, 30), "om": (0, 360), "w": (0, 360), "ma": (0, 360), "H": (10, 20)}
    table = {"full_name": [f"{k} (2020 AB{k % 99})" for k in range(rows)], "epoch": np.full(rows, 2461000.5)}
    table |= {name: rng.uniform(*span, rows).round(8) for name, span in spans.items()}
    pyarrow.csv.write_csv(pa.table(table), folder / "jpl.csv")
    european = (folder / "jpl.csv").read_bytes().replace(b",", b";").replace(b".", b",")
    (folder / "european.csv").write_bytes(european)
    row = "{:07}  3.4   0.15 K205V {:9.5f}   73.73161   80.28698   10.58862  0.0775571  0.21406009   2.7676569"
    with (folder / "MPCORB.DAT").open("w") as stream:
        stream.writelines(f"{row.format(k, k % 360):166}{f'({k}) Ceres':28}20190915\n" for k in range(rows))


def with_pandas(path: Path) -> pd.DataFrame:
    if path.suffix == ".DAT":
        spans = [(0, 7), (8, 13), (20, 25), (26, 35), (37, 46), (48, 57), (59, 68), (70, 79), (92, 103), (166, 194)]
        return pd.read_fwf(path, colspecs=spans, header=None)
    return pd.read_csv(path, sep=";", decimal=",") if path.stem == "european" else pd.read_csv(path)


def measure(read: Callable[[Path], object], path: Path) -> str:
    started = time.process_time()
    read(path)
    seconds = time.process_time() - started
    peak_kb = next(line for line in Path("/proc/self/status").read_text().splitlines() if "VmHWM" in line).split()[1]
    return f"{read.__name__} {seconds:4.1f} s {int(peak_kb) >> 10:4} MB"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        write_catalogs(Path(name), int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as fresh:
            for file in sorted(Path(name).iterdir()):
                results = [fresh.submit(measure, read, file).result() for read in (read_catalog, with_pandas)]
                print(f"{file.name:13} {file.stat().st_size >> 20:4} MB   {'   '.join(results)}", flush=True)
