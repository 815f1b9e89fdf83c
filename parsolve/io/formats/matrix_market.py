"""Matrix Market files in every real form.

scipy.io.mmread reads 1.5D-03 as 1.5, and 1,5 as 1, without a word, so it gets only text that is proved clean.
"""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np

from parsolve.data.arrays import Array, Sparse
from parsolve.errors import InputError
from parsolve.io.formats.entries import Request, Stored, in_memory, sparse_entry
from parsolve.io.formats.limits import UNPACKED_NUMBERS, allowance, check_memory, check_shape, check_unpacked
from parsolve.io.formats.matrices import from_coordinates
from parsolve.io.formats.numerals import NumberReader, parse_plain, quoted
from parsolve.io.text import is_compressed, open_text, whole_lines

CHUNK_CHARACTERS = 2**22
_CHARACTERS_PER_ENTRY = 256
_BANNER = re.compile(r"[\s\"\ufeff]*%+\s*Matrix ?Market\b(.*)", re.IGNORECASE)
_COMMENT = re.compile(r"[%#\x1a].*")
_FIELD = re.compile(r"[^ \t\n;]+")
_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"0" * 9)
_MIRROR_SIGNS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
_VALUES_PER_ENTRY = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "pattern": 0, "complex": 2}
_BANNER_WORDS = (("matrix", "vector"), ("coordinate", "array"), tuple(_VALUES_PER_ENTRY), tuple(_MIRROR_SIGNS))


@dataclass(frozen=True)
class _Header:
    shape: tuple[int, int]
    entries: int
    index_count: int
    """How many indices start each line: none in the array layout."""
    field: str
    symmetry: str
    last_line: int

    @property
    def width(self) -> int:
        return self.index_count + _VALUES_PER_ENTRY[self.field]


def _fields(text: str) -> list[str]:
    return _FIELD.findall(_COMMENT.sub("", text).strip())


def _banner_words(lines: Iterator[tuple[int, str]]) -> list[str]:
    for number, line in lines:
        if banner := _BANNER.match(line):
            words = re.findall(r"[\w-]+", banner[1].lower())[:4]
            words += ["general"] if len(words) == 3 else [""] * (4 - len(words))
            for word, allowed in zip(words, _BANNER_WORDS, strict=True):
                if word not in allowed:
                    raise InputError(f"line {number}: the banner has {word!r} in place of {' or '.join(allowed)}")
            return words
    raise InputError("the %%MatrixMarket banner is damaged or cut short")


def _sizes(lines: Iterator[tuple[int, str]], count: int) -> tuple[int, list[int]]:
    for number, line in lines:
        if fields := _fields(line):
            wholes = [re.fullmatch(r"([-+]?\d{1,30})(?:[.,]0{0,2}|\.0*)?", field) for field in fields]
            if len(fields) != count or not all(wholes):
                raise InputError(
                    f"line {number}: expected the size as {count} whole numbers, not {quoted(line.strip())}"
                )
            return number, [int(whole[1]) for whole in wholes if whole]
    raise InputError("the file is cut short: it ends before the line that gives the size")


def _read_header(file: IO[str], path: Path) -> _Header:
    lines = enumerate(iter(lambda: whole_lines(file, path, 0), ""), start=1)
    kind, layout, field, symmetry = _banner_words(lines)
    dimensions, is_sparse = (2 if kind == "matrix" else 1), layout == "coordinate"
    number, sizes = _sizes(lines, dimensions + is_sparse)
    rows, columns = sizes[0], sizes[1] if kind == "matrix" else 1
    check_shape((rows, columns))
    sign = _MIRROR_SIGNS[symmetry]
    if sign and rows != columns:
        raise InputError(f"line {number}: a {symmetry} matrix must be square, not {rows} x {columns}")
    if field == "pattern" and not is_sparse:
        raise InputError("the banner says array and pattern, but an array needs values")
    entries = sizes[-1] if is_sparse else rows * (rows + sign) // 2 if sign else rows * columns
    return _Header((rows, columns), entries, dimensions * is_sparse, field, symmetry, number)


def _check_room(path: Path, header: _Header) -> None:
    declared = f"{header.entries:,} entries"
    if header.entries < 0 or (header.entries > path.stat().st_size and not is_compressed(path)):
        raise InputError(f"line {header.last_line}: it declares {declared}, which a file of this length cannot hold")
    check_memory(8 * header.width * header.entries, declared)
    if is_compressed(path):
        check_unpacked(header.entries, allowance(path, UNPACKED_NUMBERS), "entries")


def _parse_clean(text: str, width: int) -> Array | None:
    """The quickest way, for lines that are each exactly `width` plain numbers; None for anything else."""
    from scipy.io import mmread

    raw = text.encode()
    # With each run of digits cut to one 0, a million lines have only a few forms, and each form is tested once.
    codes = np.frombuffer(raw.translate(_DIGITS_TO_ZERO), np.uint8)
    is_other = codes != ord("0")
    *forms, unfinished = codes.compress(is_other | np.r_[True, is_other[:-1]]).tobytes().split(b"\n")
    clean = re.compile(b" ".join([rb"-?0(\.0)?([eE][-+]?0)?"] * width))
    if unfinished or not all(map(clean.fullmatch, set(forms))):
        return None
    banner = f"%%MatrixMarket matrix array real general\n{width} {len(forms)}\n".encode()
    return mmread(io.BytesIO(banner + raw.replace(b" ", b"\n"))).T


def _parse_slowly(text: str, first_line: int, width: int, reader: NumberReader) -> Array:
    cells, numbers = [], []
    for number, line in enumerate(text.split("\n"), start=first_line):
        if fields := _fields(line):
            if len(fields) != width:
                raise InputError(f"line {number}: expected {width} number(s), not {quoted(line.strip())}")
            cells += fields
            numbers.append(number)
    return reader.read(cells, lambda position: f"line {numbers[position // width]}").reshape(-1, width)


def _parse_chunk(text: str, first_line: int, width: int, reader: NumberReader) -> Array:
    bare = _COMMENT.sub("", text) if "%" in text else text
    if bare.isspace():
        return np.empty((0, width))
    if reader.admits_plain(bare):
        part = _parse_clean(bare, width) if len(bare) >= CHUNK_CHARACTERS else None
        part = parse_plain(bare, None) if part is None else part
        if part is not None and part.shape[1] == width:
            reader.saw_plain(bare)
            return part
    return _parse_slowly(text, first_line, width, reader)


def _read_entries(file: IO[str], path: Path, header: _Header) -> Array:
    """One row for each entry. Reading stops soon after an entry too many."""
    table = np.empty((header.entries, header.width), order="F")
    found, line, reader = 0, header.last_line + 1, NumberReader()
    characters = min(CHUNK_CHARACTERS, 2**16 + _CHARACTERS_PER_ENTRY * header.entries)
    while text := whole_lines(file, path, characters):
        part = _parse_chunk(text, line, header.width, reader)
        if found + len(part) > header.entries:
            count = f"{'at least ' * bool(file.read(1))}{found + len(part):,}"
            raise InputError(
                f"{header.entries:,} entries declared, {count} found: correct the size on line {header.last_line}"
            )
        table[found : found + len(part)] = part
        found, line = found + len(part), line + text.count("\n")
    if found < header.entries:
        raise InputError(f"{header.entries:,} entries declared, {found:,} found: the file is cut short")
    return table


def _refuse_entries(path: Path, header: _Header, wrong: Array, cause: str) -> None:
    """Name the line of the first entry that is `wrong`, if any is."""
    if wrong.any():
        with open_text(path) as file:
            lines = (pair for pair in islice(enumerate(file, start=1), header.last_line, None) if _fields(pair[1]))
            number, line = next(islice(lines, int(np.argmax(wrong)), None))
        raise InputError(f"line {number}: {quoted(line.strip())} {cause}")


def _coordinates(path: Path, header: _Header, table: Array) -> tuple[Array, Array, Array]:
    places = [np.zeros(len(table), np.int32)] * 2
    for axis, name in enumerate(("row", "column")[: header.index_count]):
        index, extent = table[:, axis], header.shape[axis]
        valid = (index >= 1) & (index <= extent) & (index == np.floor(index))
        _refuse_entries(path, header, ~valid, f"has a {name} that is not a whole number from 1 to {extent}")
        places[axis] = index.astype(np.int32) - 1
    return (np.ones(len(table)) if header.field == "pattern" else table[:, -1].copy()), places[0], places[1]


def _mirrored(path: Path, header: _Header, values: Array, rows: Array, columns: Array) -> Sparse:
    sign, off_diagonal = _MIRROR_SIGNS[header.symmetry], rows != columns
    if sign < 0:
        _refuse_entries(path, header, ~off_diagonal & (values != 0), "is on the diagonal of a skew-symmetric matrix")
    if np.any(rows < columns) and np.any(rows > columns):
        size = np.int64(header.shape[0])
        twice = (rows < columns) & np.isin(
            rows.astype(np.int64) * size + columns, columns.astype(np.int64) * size + rows
        )
        cause = f"is also given below the diagonal. A {header.symmetry} file holds one triangle: call this one general"
        _refuse_entries(path, header, twice, cause)
    both = np.r_[values, sign * values[off_diagonal]]
    return from_coordinates(both, np.r_[rows, columns[off_diagonal]], np.r_[columns, rows[off_diagonal]], header.shape)


def _assemble(path: Path, header: _Header, table: Array) -> Any:
    sign = _MIRROR_SIGNS[header.symmetry]
    if header.index_count:
        triplets = _coordinates(path, header, table)
        return _mirrored(path, header, *triplets) if sign else from_coordinates(*triplets, header.shape)
    if not sign:
        return table.reshape(header.shape, order="F")
    columns, rows = np.triu_indices(header.shape[0], k=int(sign < 0))
    return _mirrored(path, header, table[:, 0], rows, columns).toarray()


def contents(path: Path, request: Request) -> list[Stored]:
    with open_text(path) as file:
        header = _read_header(file, path)
        _check_room(path, header)
        if header.field == "complex":  # Listed, but refused by its type before anything loads it.
            return [Stored(sparse_entry("", header.shape, header.entries, complex), lambda: None)]
        table = _read_entries(file, path, header)
    return [in_memory("", _assemble(path, header, table))]
