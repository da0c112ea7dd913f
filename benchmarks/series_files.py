"""CPU time to read a year of hourly rows, against pandas when it is told the file's exact form."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from hub_mosaik.series.files import SeriesFiles
from hub_mosaik.timeline import Time
from hub_mosaik.values import FileColumn

LOCAL = "%d.%m.%Y %H:%M"


def least_cpu_s(job: Callable[[], object]) -> float:
    spans = []
    for _ in range(5):
        start = time.process_time()
        job()
        spans.append(time.process_time() - start)
    return min(spans)


def main() -> None:
    year = Time.model_validate({"start": "2023-01-01", "end": "2024-01-01", "step": "1h", "timezone": "CET"})
    times = pd.date_range("2023-01-01", periods=8760, freq="h", tz="CET", name="time")
    frame = pd.DataFrame({"kw": np.random.default_rng(0).normal(80, 40, len(times)).round(2)}, times)

    homes = pd.DataFrame({f"home_{number}": frame["kw"] + number for number in range(20)})

    def read(path: Path) -> object:
        files, columns = SeriesFiles(), homes if path == many else ["kw"]
        return [files.read(FileColumn(file=path, column=name), year.timeline(), print) for name in columns]

    with tempfile.TemporaryDirectory() as folder:
        iso, local, excel, parquet, many = (
            Path(folder, name) for name in ("iso.csv", "de.csv", "a.xlsx", "a.parquet", "20.parquet")
        )
        frame.tz_convert("UTC").to_csv(iso)
        frame.to_csv(local, sep=";", decimal=",", date_format=LOCAL)
        frame.tz_localize(None).to_excel(excel)
        frame.to_parquet(parquet)
        homes.to_parquet(many)
        told: dict[Path, Callable[[], object]] = {
            iso: partial(pd.read_csv, iso, parse_dates=["time"], date_format="ISO8601"),
            local: partial(pd.read_csv, local, sep=";", decimal=",", parse_dates=["time"], date_format=LOCAL),
            excel: partial(pd.read_excel, excel),
            parquet: partial(pd.read_parquet, parquet),
            many: partial(pd.read_parquet, many),
        }
        for path, plain in told.items():
            ours_s, plain_s = least_cpu_s(partial(read, path)), least_cpu_s(plain)
            print(f"{path.name:10} {ours_s:.3f} s, {ours_s / plain_s:.1f} times pandas")


if __name__ == "__main__":
    main()
