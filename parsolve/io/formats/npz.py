"""NumPy's .npz archives: a matrix from scipy.sparse.save_npz, or plain arrays by name."""

import math
import struct
import zipfile
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from parsolve.data.arrays import Array, Sparse
from parsolve.errors import InputError
from parsolve.io.formats import npy
from parsolve.io.formats.entries import Request, Stored, dense_entry, sparse_entry
from parsolve.io.formats.file_rows import CompressedRows, FileArray
from parsolve.io.formats.matrices import checked_shape, from_compressed, from_coordinates

_COMPRESSED_PARTS = ("data", "indices", "indptr")
_LARGEST_VERIFIED_BYTES = 64_000_000
_LOCAL_HEADER = struct.Struct("<26xHH")


class _Archive:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.members: dict[str, zipfile.ZipInfo] = {}
        self.headers: dict[str, npy.Header] = {}
        with zipfile.ZipFile(path) as archive:
            if "[Content_Types].xml" in archive.namelist() or "mimetype" in archive.namelist():
                raise InputError("this is an office document, but no .xlsx workbook: save the sheet as .xlsx or CSV")
            for member in archive.infolist():
                if member.filename.endswith(".npy"):
                    name = member.filename.removesuffix(".npy")
                    with archive.open(member) as file:
                        self.members[name], self.headers[name] = member, npy.read_header(file)
        if not self.members:
            raise InputError("this zip archive holds no NumPy arrays: unpack it and name the file inside")

    def read(self, name: str) -> Array:
        with zipfile.ZipFile(self.path) as archive, archive.open(self.members[name]) as file:
            return npy.read_array(file, self.members[name].file_size)

    def is_plain(self, name: str) -> bool:
        return self.members[name].compress_type == zipfile.ZIP_STORED and not self.headers[name].dtype.hasobject

    def verify_if_small(self) -> None:
        """Reading by rows bypasses the checksums, and testing those of a large file would read all of it."""
        if self.path.stat().st_size <= _LARGEST_VERIFIED_BYTES:
            with zipfile.ZipFile(self.path) as archive:
                if damaged := archive.testzip():
                    raise InputError(f"the file is damaged: the checksum of {damaged} is wrong")

    def locate(self, name: str) -> FileArray:
        """Where an uncompressed member's values lie in the archive."""
        member, header = self.members[name], self.headers[name]
        if header.length + math.prod(header.shape) * header.dtype.itemsize != member.file_size:
            raise InputError(f"{name} declares the shape {header.shape}, which does not fit its length in the file")
        with self.path.open("rb") as file:
            file.seek(member.header_offset)
            name_and_extra = sum(_LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size)))
            return FileArray(self.path, file.tell() + name_and_extra + header.length, header.dtype, header.shape)


class NpzRows(CompressedRows):
    def __init__(self, archive: _Archive, shape: tuple[int, int]) -> None:
        super().__init__(archive.path, "", shape)
        self._arrays = archive.locate("data"), archive.locate("indices"), archive.locate("indptr")

    def _open(self) -> AbstractContextManager[tuple[Any, Any, Any]]:
        return nullcontext(self._arrays)


def _from_blocks(archive: _Archive, shape: tuple[int, int]) -> Sparse:
    blocks, indices, pointers = map(archive.read, _COMPRESSED_PARTS)
    count, height, width = blocks.shape
    pattern = from_compressed("csr", np.ones(count), indices, pointers, (shape[0] // height, shape[1] // width))
    return sparse.bsr_array((blocks, pattern.indices, pattern.indptr), shape=shape)


def _from_diagonals(archive: _Archive, shape: tuple[int, int]) -> Sparse:
    diagonals, offsets = archive.read("data"), archive.read("offsets")
    which, columns = np.nonzero(diagonals)
    rows = columns - offsets.astype(np.int64)[which]
    inside = (rows >= 0) & (rows < shape[0]) & (columns < shape[1])
    return from_coordinates(diagonals[which, columns][inside], rows[inside], columns[inside], shape)


def _load_sparse(archive: _Archive, layout: str, shape: tuple[int, int]) -> Any:
    if layout == "csr" and all(map(archive.is_plain, _COMPRESSED_PARTS)):
        archive.verify_if_small()
        return NpzRows(archive, shape)
    if layout in ("csr", "csc"):
        values, indices, pointers = map(archive.read, _COMPRESSED_PARTS)
        return from_compressed(layout, values, indices, pointers, shape)
    if layout == "coo":
        places = archive.read("coords") if "coords" in archive.members else [archive.read("row"), archive.read("col")]
        rows = places[0] if len(places) == 2 else np.zeros_like(places[0])
        return from_coordinates(archive.read("data"), rows, places[-1], shape)
    if layout in ("bsr", "dia"):
        return (_from_blocks if layout == "bsr" else _from_diagonals)(archive, shape)
    raise InputError(f"the sparse format {layout!r} is not one of csr, csc, coo, bsr and dia")


def _sparse_layout(archive: _Archive) -> str | None:
    if {"format", "shape", "data"} <= archive.members.keys():
        return str(archive.read("format").astype(str).item())
    if archive.members.keys() == {"shape", *_COMPRESSED_PARTS}:  # The usual recipe from before save_npz existed.
        return "csr" if archive.headers["indptr"].shape == (archive.read("shape")[0] + 1,) else "csc"
    return None


def contents(path: Path, request: Request) -> list[Stored]:
    archive = _Archive(path)
    layout = _sparse_layout(archive)
    if layout is None:
        return [
            Stored(dense_entry(name, header.shape, header.dtype), partial(archive.read, name))
            for name, header in archive.headers.items()
        ]
    extents = archive.read("shape")
    shape = checked_shape([1, *extents] if len(extents) == 1 else extents)
    values = archive.headers["data"]
    entry = sparse_entry("", shape, math.prod(values.shape), values.dtype)
    return [Stored(entry, partial(_load_sparse, archive, layout, shape))]
