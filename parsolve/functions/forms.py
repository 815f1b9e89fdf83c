"""Functions as plain data, which the solver can stack with others' or hand to another solver."""

from dataclasses import dataclass

from parsolve.data.arrays import Sparse, Vector


@dataclass(frozen=True)
class BoxForm:
    """lower <= v <= upper. A violation is the excess over max(unit, |bound|), entry by entry.

    A term of this form is the mean of the squared excesses.
    """

    lower: Vector
    upper: Vector


@dataclass(frozen=True)
class SlabsForm:
    """lower <= normals @ v <= upper, each nonzero CSR row a set of its own. Violations are as for a box."""

    normals: Sparse
    lower: Vector
    upper: Vector


@dataclass(frozen=True)
class BallForm:
    """‖v - center‖₂ <= radius. A violation is the distance over max(unit, radius)."""

    center: Vector
    radius: float


@dataclass(frozen=True)
class AffineForm:
    """The term normal·v + constant."""

    normal: Vector
    constant: float


Form = BoxForm | SlabsForm | BallForm | AffineForm
