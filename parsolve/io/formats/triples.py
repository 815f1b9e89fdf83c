"""Sparse matrices that are stored as a table of (row, column, value), in a format that does not say so."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from parsolve.data.arrays import Array
from parsolve.data.rows import RowSource
from parsolve.errors import InputError
from parsolve.io.formats.entries import Layout, Stored, in_memory
from parsolve.io.formats.matrices import from_coordinates
from parsolve.io.formats.scope import WARNING

_INDEX = r"s?[ _.-]?(?:id|idx|ind|index|indices|no|nr|number)?"
_ROLES = [
    re.compile(rf"i|(?:row|voxel){_INDEX}", re.IGNORECASE),
    re.compile(rf"j|(?:col|column|beamlet|bixel|spot){_INDEX}", re.IGNORECASE),
]
_PORTPY_NAME = "inf_matrix_sparse"
_SAMPLE_ROWS = 4096
_MANY_ROWS = 20


def named_order(headings: Sequence[str]) -> list[int] | None:
    """Where the rows, the columns and the values are, if three headings say so."""
    places = [at for role in _ROLES for at, heading in enumerate(headings) if role.fullmatch(heading)]
    has_roles = len(headings) == 3 and all(sum(bool(role.fullmatch(name)) for name in headings) == 1 for role in _ROLES)
    return [*places, 3 - sum(places)] if has_roles else None


def _rows(stored: Stored, most: int) -> Array:
    table = stored.load()
    if isinstance(table, RowSource):
        return table.read_rows(np.arange(min(most, table.shape[0]))).toarray()
    return table[:most]


def _are_indices(places: Array) -> bool:
    return bool(np.all(np.isfinite(places) & (places >= 0) & (places == np.floor(places))))


def _starts_with_size(table: Array, length: int) -> bool:
    """Matrix Market without its banner: the first row counts the rows, the columns and the entries below it."""
    return bool(length > 1 and table[0, 2] == length - 1 and np.all(table[1:, :2] <= table[0, :2]))


def _look_like_triples(table: Array) -> bool:
    """For a table that starts with two columns of indices."""
    values, pairs = table[:, 2], [tuple(pair) for pair in table[:, :2].tolist()]
    if len(table) < 3 or np.any(values[:-1] == 0) and np.mean(values == 0) > 0.2:
        return False
    if np.any(values != np.floor(values)):
        return True
    if len(set(pairs)) < len(pairs):
        return False
    is_sorted = pairs in (sorted(pairs), sorted(pairs, key=lambda pair: pair[::-1]))
    reuses_indices = len(np.unique(table[:, :2])) <= len(table)
    return len(table) >= _MANY_ROWS or (reuses_indices and (is_sorted or len(table) >= 6))


def _checked_indices(places: Array, base: int, shape: Sequence[int]) -> Array:
    for axis, name in enumerate(("row", "column")):
        index = places[:, axis]
        wrong = ~((index >= base) & (index < shape[axis] + base) & (index == np.floor(index)))
        if wrong.any():
            raise InputError(
                f"triple {np.argmax(wrong) + 1:,} (counting from 1) has the {name} {index[np.argmax(wrong)]:.15g}, "
                f"which is not a whole number from {base} to {shape[axis] - 1 + base}: check index_base and shape"
            )
    return places - base


def _assemble(stored: Stored, layout: Layout, order: list[int], has_size: bool, known_base: int | None) -> Stored:
    table = _rows(stored, stored.entry.shape[0])
    places, values = table[has_size:, order[:2]].astype(float), table[has_size:, order[2]]
    if not np.isfinite(places).all():
        raise InputError("the row or the column of a triple is not finite")
    base = known_base if layout.index_base is None else layout.index_base
    guesses = []
    if base is None:
        base = int(places.min(initial=1) > 0)
        guesses += ["index_base = 1, as no index is 0"] * (base == 1 and not has_size)
    spanned = table[0, :2] if has_size else places.max(axis=0, initial=0) + 1 - base
    shape = [*(layout.shape or ()), *map(int, spanned[len(layout.shape or ()) :])]
    if layout.shape is None and not has_size:
        guesses.append(f"shape = {shape}, by the largest indices")
    rows, columns = _checked_indices(places, base, shape).T
    notes = [f"it is read as (row, column, value) triples that count from {base}"] * (layout.triples is None)
    notes += ["its first row is read as the numbers of rows, columns and entries, not as an entry"] * has_size
    if guesses:
        notes = [
            f"{WARNING}it is read as (row, column, value) triples with {', and '.join(guesses)}. "
            "Set the right values to settle it, or triples = false for a dense matrix of three columns"
        ]
    matrix = in_memory(stored.entry.name, from_coordinates(values, rows, columns, shape))
    return dataclasses.replace(matrix, notes=(*stored.notes, *notes))


def interpret(stored: Stored, layout: Layout) -> Stored:
    """The sparse matrix, if the array is clearly triples or the user says so. Otherwise the array, with any doubt."""
    entry = stored.entry
    is_stated = layout.triples or layout.index_base is not None or layout.shape is not None
    is_real = entry.dtype.startswith(("float", "int", "uint"))
    if layout.triples is False:
        return stored
    if entry.kind != "dense" or entry.shape[1:] != (3,) or not is_real or not entry.shape[0]:
        if is_stated:
            raise InputError(
                "triples, index_base and shape are for a table with the three columns row, column and value, "
                f"but this is a {entry.kind} {entry.shape_text} array of {entry.dtype}"
            )
        return stored
    named = named_order(stored.headings)
    order = named or [0, 1, 2]
    sample = _rows(stored, _SAMPLE_ROWS)[:, order].astype(float)
    if not is_stated and not _are_indices(sample[:, :2]):
        return stored
    is_portpy = entry.name.rpartition("/")[2] == _PORTPY_NAME
    has_size = not (stored.headings or is_portpy) and _starts_with_size(sample, entry.shape[0])
    looks_so = _look_like_triples(sample[has_size:])
    if is_stated or named or is_portpy or (has_size and looks_so and len(sample) > 4):
        return _assemble(stored, layout, order, has_size, 0 if is_portpy else None)
    if not (looks_so or has_size):
        return stored
    doubt = (
        f"{WARNING}it is read as a dense matrix of three columns, though it looks like (row, column, value) triples. "
        "Set triples = true, with index_base and shape, if it is; or triples = false"
    )
    return dataclasses.replace(stored, notes=(*stored.notes, doubt))
