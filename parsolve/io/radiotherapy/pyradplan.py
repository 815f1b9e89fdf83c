"""Put pyRadPlan's matRad export in matRad's order.

Version 0.5.0 swaps x and y as if its rows ran over (z, x, y), but they run over (z, y, x). So the result is matRad's
order only where nx = ny. The contours of a CT with several scenarios are not converted at all.
"""

from typing import Any

import numpy as np

from parsolve.data.arrays import Indices, Vector
from parsolve.io.formats.scope import WARNING
from parsolve.io.radiotherapy.beams import whole_matrix
from parsolve.io.radiotherapy.case import Case
from parsolve.io.radiotherapy.grids import Grid
from parsolve.io.radiotherapy.matlab_values import field, is_cell, members

_MUCH_ROUGHER = 1.5


def is_export(dij: Any) -> bool:
    """matRad's own grids have no direction."""
    return field(field(dij, "doseGrid"), "direction") is not None


def matrad_contours(stored: Any, grid: Grid) -> list[Any]:
    """A structure's voxels in each CT scenario. Several lists count from 0 with x fastest, and may form a matrix."""
    is_matrix = isinstance(stored, np.ndarray) and not is_cell(stored) and min(stored.shape) > 1
    contours = list(stored) if is_matrix else members(stored)
    if len(contours) < 2:
        return contours
    ny, nx, _ = grid.shape
    return [
        voxels % nx * ny + voxels // nx % ny + voxels // (nx * ny) * (nx * ny) + 1
        for voxels in (np.asarray(contour, float) for contour in contours)
    ]


def _roughness(dose: Vector, shape: tuple[int, ...]) -> float:
    cube = dose.reshape(shape, order="F")
    return float(sum(np.abs(np.diff(cube, axis=axis)).sum() for axis in (0, 1)))


def matrad_values(stored: Vector, grid: Grid) -> Vector:
    """A value for each voxel, which the export leaves with x fastest."""
    ny, nx, nz = grid.shape
    return stored.reshape(nz, ny, nx).swapaxes(1, 2).ravel()


def restore_row_order(case: Case, dij: dict[str, Any]) -> Indices | None:
    """Returns the order, if it is not the stored one."""
    if case.dose_grid is None or not is_export(dij):
        return None
    ny, nx, nz = shape = case.dose_grid.shape
    if nx == ny or np.ravel(dij["doseGrid"].get("dimensions", [])).tolist() != [nx, ny, nz]:
        return None
    swap = np.arange(nz * ny * nx).reshape(nz, ny, nx).swapaxes(1, 2).ravel()
    order = swap[swap]
    # The file does not give its version, and a later one may write the rows rightly. Scrambled dose is rough.
    matrix = whole_matrix(case.matrix)
    dose = matrix @ np.ones(matrix.shape[1], matrix.dtype)
    if _roughness(dose[order], shape) > _MUCH_ROUGHER * _roughness(dose, shape):
        case.notes.append(
            f"{WARNING}pyRadPlan 0.5.0 scrambles the rows of its export where nx != ny, but this dose is smoother as "
            "it is stored, so the rows are left in their order. Check the dose in the report."
        )
        return None
    case.matrix = matrix[order]
    case.notes.append("The rows are put in matRad's order, from which pyRadPlan's export differs where nx != ny.")
    return order
