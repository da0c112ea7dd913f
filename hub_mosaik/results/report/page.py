"""The report: one HTML file that needs nothing else."""

from __future__ import annotations

import base64
import gzip
import json
import os
from collections.abc import Sequence
from html import escape
from importlib import resources
from importlib.metadata import version
from pathlib import Path
from string import Template

from hub_mosaik.errors import ResultsError, hint
from hub_mosaik.results import files
from hub_mosaik.results.headline import with_headline
from hub_mosaik.results.reader import AnyResults, Reader
from hub_mosaik.results.report.charts import charts_of
from hub_mosaik.results.report.overview import NamedResults, figures_html, period, warnings_html
from hub_mosaik.results.report.style import PALETTE, plain
from hub_mosaik.results.text import baseline_name

_MOST_VALUES = 2_400_000
_MOST_HUBS = 30
_BASELINE_COLOUR = "#b39b72"
_MARK = b'<meta name="generator" content="hub-mosaik'


def write_report(
    results: AnyResults | Sequence[AnyResults],
    path: str | os.PathLike[str],
    *,
    baseline: AnyResults | None = None,
    hubs: Sequence[str] | None = None,
) -> None:
    """Write the report of results or a results folder, or of several to compare them.

    Costs are set against `baseline`, else the baseline stored with the first run, else the first run.
    `hubs` are those that can be looked at one by one; by default up to 30, those with warnings first.
    It replaces an earlier report at `path`, and no other file.
    """
    sources = [results] if isinstance(results, files.Results | str | os.PathLike) else results
    readers = [_opened(source) for source in sources]
    if not readers:
        raise ResultsError("a report needs the results of at least one run")
    write_named(list(zip(_names(readers), readers, strict=True)), Path(path), baseline, hubs)


def write_named(
    named: Sequence[tuple[str, Reader]], file: Path, baseline: AnyResults | None, hubs: Sequence[str] | None
) -> None:
    """As `write_report`, for runs that have better names than their folders."""
    from plotly.offline import get_plotlyjs

    readers = [reader for _, reader in named]
    _refuse_other_file(file)
    known = dict.fromkeys(hub for reader in readers for hub in reader.system["hubs"])
    for hub in hubs or ():
        if hub not in known:
            raise ResultsError(f"there is no hub '{hub}'{hint(hub, known)}")
    compared = runs = [NamedResults(*run) for run in named]
    title = " · ".join(run.name for run in runs) if len(runs) <= 3 else f"{len(runs)} runs compared"
    detailed = [_hubs_to_show(reader, hubs) for reader in readers]
    reference = _baseline(baseline, readers[0])
    if reference is not None:
        runs, detailed = [*runs, reference], [*detailed, []]
    views = sum(len(shown) + 1 for shown in detailed)
    data = [
        {
            "name": run.name,
            "label": plain(run.name),
            "colour": _BASELINE_COLOUR if run is reference else PALETTE[index % len(PALETTE)],
            "currency": run.reader.summary["currency"],
            "hubs": len(run.reader.system["hubs"]),
            "index": index,
            **charts_of(run.reader, shown, _MOST_VALUES * (len(shown) + 1) // views, compared=len(runs) > 1),
        }
        for index, (run, shown) in enumerate(zip(runs, detailed, strict=True))
        if run.reader.steps
    ]
    packed = gzip.compress(json.dumps(data, separators=(",", ":"), allow_nan=False).encode(), 4, mtime=0)
    page = Template(_asset("report.html")).substitute(
        title=escape(title),
        period=escape(" · ".join(dict.fromkeys(period(reader.summary) for reader in readers))),
        version=escape(version("hub-mosaik")),
        warnings=warnings_html(compared, reference),
        figures=figures_html(compared, reference),
        data=base64.b64encode(packed).decode(),
        style=_asset("report.css"),
        script=_asset("report.js"),
        plotly=get_plotlyjs(),
    )
    files.write_whole(file, lambda draft: draft.write_text(page, encoding="utf-8"))


def _opened(source: AnyResults) -> Reader:
    reader = Reader(source)
    reader.summary = with_headline(reader)
    return reader


def _refuse_other_file(file: Path) -> None:
    if file.is_file():
        with file.open("rb") as opened:
            if _MARK not in opened.read(500):
                raise ResultsError(f"{file} exists and is no report; choose another name")


def _names(readers: Sequence[Reader]) -> list[str]:
    """The shortest ends of their paths that tell the runs apart."""
    paths = [
        (f"{reader.summary['mode']} {index}",)
        if reader.directory is None
        else reader.directory.resolve().parts
        for index, reader in enumerate(readers, start=1)
    ]
    length = 1
    while len({parts[-length:] for parts in paths}) < len(set(paths)):
        length += 1
    return ["/".join(parts[-length:]) for parts in paths]


def _baseline(given: AnyResults | None, first: Reader) -> NamedResults | None:
    if given is None and first.directory and files.holds_results(first.directory / files.BASELINE):
        given = first.directory / files.BASELINE
    if given is None:
        return None
    reader = _opened(given)
    return NamedResults(baseline_name(reader.summary), reader)


def _hubs_to_show(reader: Reader, asked: Sequence[str] | None) -> list[str]:
    hubs = reader.system["hubs"]
    if asked is None:
        warned = {warning["place"].partition(".")[0] for warning in reader.summary["warnings"]}
        asked = sorted(hubs, key=lambda hub: hub not in warned)[:_MOST_HUBS] if len(hubs) > 1 else []
    return [hub for hub in hubs if hub in asked]


def _asset(name: str) -> str:
    return (resources.files(__package__) / name).read_text(encoding="utf-8")
