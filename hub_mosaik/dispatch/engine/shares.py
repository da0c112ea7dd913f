"""The groups of a decomposed program, and the share that each has of the rows that join them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from hub_mosaik.dispatch.engine.condensed import Structure
from hub_mosaik.dispatch.engine.partitioning import SHARED, members_of
from hub_mosaik.dispatch.engine.simplex import LpData
from hub_mosaik.dispatch.engine.subproblem import Submatrix, Subproblem
from hub_mosaik.values import Array


class Shares:
    """Rows and columns that are added later are shared. A group holds only the added rows that it acts on."""

    def __init__(
        self,
        matrix: sparse.csc_array,
        structure: Structure | None,
        of_column: np.ndarray,
        of_row: np.ndarray,
        parts: np.ndarray,
        period: int,
        seed: int,
    ) -> None:
        """`parts` is by column. The shared rows come in blocks of `period`, one for each relation."""
        self._of_column, self._of_row, self._period = of_column, of_row, period
        self.rows, self.columns = np.flatnonzero(of_row == SHARED), np.flatnonzero(of_column == SHARED)
        self.declared = len(self.rows), len(self.columns)
        """How many of them were there from the start."""
        self.height, self.width = matrix.shape
        by_row: Any = matrix.tocsr()
        self.links: Any = by_row[self.rows][:, self.columns]
        """The shared columns of the shared rows."""
        if structure is not None:  # a share of an equation moves with the other groups, so is not substituted
            structure = structure._replace(equations=structure.equations & (of_row != SHARED))
        count, own_columns = of_column.max() + 1, len(of_column) - len(self.columns)
        self._row_at, self._column_at = np.zeros(len(of_row), np.int32), np.zeros(len(of_column), np.int32)
        """Positions among a group's own, or among the shared ones."""
        owns = list(map(Submatrix, members_of(of_row, count), members_of(of_column, count)))
        for rows, columns in [*owns, (self.rows, self.columns)]:
            self._row_at[rows], self._column_at[columns] = np.arange(len(rows)), np.arange(len(columns))
        shared_rows = by_row[self.rows].tocsc()
        self.groups: list[Subproblem] = []
        for index, own in enumerate(owns):
            rows, columns = np.append(own.rows, self.rows), np.append(own.columns, self.columns)
            mine = by_row[own.rows]
            mine = sparse.csr_array(
                (mine.data, self._column_at[mine.indices], mine.indptr), (len(own.rows), len(columns))
            )
            block = sparse.csr_array(sparse.vstack([mine, shared_rows[:, columns]]))
            part, share = structure and structure.part(rows, columns), len(own.columns) / own_columns
            self.groups.append(Subproblem(index, block, part, own, parts[own.columns], share, seed))
        self._active = np.zeros(len(self.rows), dtype=bool)

    def add_columns(self, count: int) -> None:
        self.columns, self.width = np.append(self.columns, self.width + np.arange(count)), self.width + count
        self.links.resize((len(self.rows), len(self.columns)))

    def add_rows(self, matrix: sparse.csr_array) -> None:
        count, entries, shared = matrix.shape[0], matrix.tocoo(), matrix[:, self.columns]
        inside = entries.col < len(self._of_column)
        rows, columns, values = entries.row[inside], entries.col[inside], entries.data[inside]
        owners = self._of_column[columns]
        reach = np.bincount(rows, np.abs(values) * (owners != SHARED), count)
        # A limit is shared by those who act on it. A row that holds a meter's column scales with that.
        common = (reach == 0) | (np.bincount(rows, owners == SHARED, count) > 0)
        first, taken = len(self.rows), []
        for group, own in zip(self.groups, members_of(owners, len(self.groups)), strict=True):
            sizes = np.bincount(rows[own], np.abs(values[own]), count)
            if len(held := np.flatnonzero(common | (sizes > 0))):
                at = held.searchsorted(rows[own]), self._column_at[columns[own]]
                links = sparse.csr_array((values[own], at), (len(held), len(group.own.columns)))
                weights = np.where(common[held], group.share, sizes[held] / np.maximum(reach[held], 1e-300))
                group.hold(first + held, links, shared[held], weights)
                taken.append((group, held, links @ group.values))
        total = np.zeros(count)
        for _, held, usage in taken:
            total[held] += usage
        for group, held, usage in taken:
            group.offsets[-len(held) :] = usage - group.weights[-len(held) :] * total[held]
        self.rows = np.append(self.rows, self.height + first - self.declared[0] + np.arange(count))
        self.links = sparse.vstack([self.links, shared], format="csr")

    def drop_rows(self, rows: np.ndarray) -> np.ndarray:
        """Of those that were added. Returns where they stood among the shared rows."""
        at = self.rows.searchsorted(rows)
        for group in self.groups:
            group.drop(at)
        self.links = self.links[np.delete(np.arange(len(self.rows)), at)]
        self.rows = self.rows[: len(self.rows) - len(at)]
        return at

    def change_entries(self, rows: np.ndarray, columns: np.ndarray, values: Array) -> None:
        row_at, column_at, owners = self._row_at[rows], self._column_at[columns], self._of_column[columns]
        is_shared, common = self._of_row[rows] == SHARED, np.flatnonzero(owners == SHARED)
        if len(common):
            self.links[row_at[common], column_at[common]] = values[common]
        for group, own in zip(self.groups, members_of(owners, len(self.groups)), strict=True):
            if len(at := np.append(own, common)):
                group.change_entries(
                    row_at[at] + len(group.own.rows) * is_shared[at],
                    column_at[at] + len(group.own.columns) * (owners[at] == SHARED),
                    values[at],
                )

    def sum(self, by_group: Sequence[Array]) -> Array:
        """By shared row, of numbers for the rows that each group holds."""
        held = np.concatenate([group.held for group in self.groups])
        return np.bincount(held, np.concatenate(by_group), len(self.rows)).astype(float)

    def share_out(self, usage: Sequence[Array]) -> None:
        """Each group may use this much, and its weight's share of what that leaves over or lacks."""
        total = self.sum(usage)
        for group, own in zip(self.groups, usage, strict=True):
            group.offsets = own - group.weights * total[group.held]

    def level_declared(self) -> bool:
        """Go back to shares by size. False if that changes nothing."""
        changed = any(group.offsets[: self.declared[0]].any() for group in self.groups)
        for group in self.groups:
            group.offsets[: self.declared[0]] = 0.0
        return changed

    def enter(self, problem: LpData) -> LpData:
        """Its shared part. A row that is new in the window starts from its relation's mean offset."""
        shared, count, own = problem.part(self.rows, self.columns), self.declared[0], len(self._of_column)
        if count:
            in_window = (problem.lower[:own] < problem.upper[:own]).reshape(-1, self._period).any(axis=0)
            bounded = np.isfinite(shared.row_lower) | np.isfinite(shared.row_upper)
            active = bounded[:count] & np.resize(in_window, count)
            known, self._active = (active & self._active).reshape(-1, self._period), active
            for group in self.groups:
                offsets = group.offsets[:count].reshape(known.shape)
                means = (offsets * known).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
                group.offsets[:count] = np.where(known, offsets, means[:, None]).ravel() * active
        return shared
