"""A sweep's folder: `sweep.json` says what is swept, and `runs.jsonl` gains a line with each run."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from pathlib import Path

from hub_mosaik.errors import RefusedError, ResultsError
from hub_mosaik.results.files import read_json, write_json
from hub_mosaik.studies.sweep.payload import Job, Payload, Row, digest

HEAD, RUNS, TABLE = "sweep.json", "runs.jsonl", "table.csv"


class Journal:
    """Without a folder, rows are only kept in memory."""

    def __init__(self, folder: Path | None, payload: Payload, *, overwrite: bool) -> None:
        self._folder = folder
        self.rows: dict[str, Row] = {}
        purpose = payload.purpose
        self._outputs = TABLE, *(purpose.outputs if purpose else ())
        self._inputs = {
            "hub-mosaik's version": payload.version,
            "the mode": payload.mode,
            **({"the kind of study": purpose.name} if purpose else {}),
            **{key: digest(value) for key, value in payload.data.items()},
        }
        self._files: dict[str, str] = {}
        """The digest of each file that a run has read, by its name as the scenario writes it."""
        self._has_head = False
        if folder is None or overwrite:
            return
        if not (folder / HEAD).exists():
            if taken := [name for name in (RUNS, *self._outputs) if (folder / name).exists()]:
                raise RefusedError(f"{folder} holds a {taken[0]} but no {HEAD}; choose another folder")
            return
        try:
            stored = read_json(folder, HEAD, required=("inputs",))["inputs"]
        except ResultsError as error:
            raise RefusedError(str(error)) from error
        if changed := [key for key in self._inputs | stored if self._inputs.get(key) != stored.get(key)]:
            raise self._refusal(changed)
        self._read(folder / RUNS)
        self._has_head = True

    def _refusal(self, changed: Sequence[str]) -> RefusedError:
        return RefusedError(
            f"the sweep in {self._folder} had other inputs ({', '.join(changed)}); "
            "choose another folder, or ask to overwrite"
        )

    def _read(self, path: Path) -> None:
        content = path.read_bytes() if path.exists() else b""
        *lines, torn = content.split(b"\n")
        for number, line in enumerate(lines, 1):
            try:
                entry = json.loads(line)
                if entry["row"]["status"] == "complete":
                    self.rows[entry["id"]] = entry["row"]
                    self._files |= entry["files"]
            except (ValueError, KeyError, TypeError) as error:
                advice = "delete that line to have its run repeated"
                raise RefusedError(f"{path}:{number} is damaged; {advice}") from error
        if torn:  # a kill cut it short, and the next line must not be glued to it
            os.truncate(path, len(content) - len(torn))

    def pending(self, jobs: Sequence[Job]) -> list[Job]:
        """Those that have no row yet. A run that failed in an earlier sweep has none."""
        files = {name: content for job in jobs for content, name in job.files.values()}
        if changed := [name for name, content in files.items() if self._files.get(name, content) != content]:
            raise self._refusal([f"the content of {name}" for name in changed])
        return list({job.id: job for job in jobs if job.id not in self.rows}.values())

    def add(self, job: Job, row: Row) -> None:
        self.rows[job.id] = row
        if (folder := self._folder) is None:
            return
        files = {name: content for content, name in job.files.values()}
        entry: Row = {"id": job.id, "settings": job.settings, "files": files, "row": row}
        if not job.dispatch:
            entry["dispatch"] = False
        try:
            for name in self._outputs:  # they would look whole while they are not
                (folder / name).unlink(missing_ok=True)
            if not self._has_head:  # only now, so that a sweep that cannot start loses nothing
                (folder / RUNS).unlink(missing_ok=True)
                write_json(folder, HEAD, {"inputs": self._inputs}, durable=True)
                self._has_head = True
            with (folder / RUNS).open("ab") as file:
                file.write(json.dumps(entry).encode() + b"\n")
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise ResultsError(f"cannot write {folder / RUNS}: {error.strerror}") from error
