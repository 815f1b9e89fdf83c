"""How a workspace weights dose by relative biological effectiveness (RBE)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from parsolve.data.arrays import Sparse, Vector
from parsolve.errors import InputError
from parsolve.io.formats.matrices import as_csr
from parsolve.io.formats.scope import WARNING
from parsolve.io.radiotherapy.matlab_values import field, first_number, members
from parsolve.sets.rbe_weighted import WeightedDose

ALPHA_FIELDS = ("mAlphaDose", "alphaDose")
SQRT_BETA_FIELDS = ("mSqrtBetaDose", "sqrtBetaDose")
PROTON_RBE = 1.1
"""What matRad takes for a constant RBE that `dij` does not state."""
_HEAVY_IONS = ("carbon", "helium", "oxygen")


class LinearQuadratic(NamedTuple):
    """A fraction's effect is alpha·w + (sqrt_beta·w)², and that of a photon dose d is ax·d + bx·d²."""

    alpha: Sparse
    sqrt_beta: Sparse
    ax: Vector
    bx: Vector

    def stacked(self, fractions: int) -> tuple[Sparse, WeightedDose]:
        """The rows p and q of `sets.rbe_weighted`. As in matRad, a voxel with bx = 0 has no dose."""
        known = self.bx > 0
        if not (np.isfinite(self.ax + self.bx).all() and np.all(self.ax[known] > 0) and known.any()):
            raise InputError("a variable RBE needs the tissue's ax and bx, which must be finite and above 0")
        ax, bx = np.where(known, self.ax, 1.0), np.where(known, self.bx, 1.0)
        p = sparse.diags(known * fractions / ax) @ self.alpha
        q = sparse.diags(known * fractions / np.sqrt(bx)) @ self.sqrt_beta
        return as_csr(sparse.vstack([p, q], format="csr")), WeightedDose(fractions * ax / (2 * bx))


class PrescribedRBE(NamedTuple):
    """What the file says. Nothing of it is applied unless the problem has the key `rbe`."""

    setting: float | str | None = None
    """The value of that key under which limits mean what they do in matRad."""
    warning: str | None = None
    """For whoever puts limits on the physical dose without that key."""
    model: Callable[[], LinearQuadratic] | None = None


def matrix_field(dij: dict[str, Any], names: tuple[str, ...]) -> str | None:
    """The first that holds a matrix. pyRadPlan writes an absent one as [0]."""
    held = (name for name in names for member in members(dij.get(name)) if np.ndim(member) == 2 and member.shape[0] > 1)
    return next(held, None)


def _stated_model(pln: Any) -> str | None:
    """Where matRad's releases have kept it."""
    model, parameters = field(pln, "bioModel"), field(pln, "bioParam")
    places = model, field(model, "model"), field(parameters, "model"), field(field(pln, "propOpt"), "bioOptimization")
    return next((name for name in (*places, field(pln, "bioOptimization")) if isinstance(name, str) and name), None)


def optimised_quantity(pln: Any) -> str:
    """Such as "physicalDose", "RBExDose" or "effect", or "" if the plan leaves it to the model."""
    places = field(field(pln, "propOpt"), "quantityOpt"), field(field(pln, "bioParam"), "quantityOpt")
    implied = "effect" if (_stated_model(pln) or "").endswith("_effect") else ""
    return next((name for name in places if isinstance(name, str) and name), implied)


def prescribed_rbe(dij: dict[str, Any], pln: Any, load: Callable[[], LinearQuadratic]) -> PrescribedRBE:
    constant, model, particle = first_number(dij.get("RBE")), (_stated_model(pln) or ""), field(pln, "radiationMode")
    alpha = matrix_field(dij, ALPHA_FIELDS)
    variable = load if alpha and matrix_field(dij, SQRT_BETA_FIELDS) else None
    is_constant = model.lower().startswith("const")
    has_constant = constant not in (None, 0, 1)
    setting: float | str | None = None
    if is_constant or (has_constant and not (variable and model)):
        setting = constant or PROTON_RBE
        evidence = f"dij.RBE is {constant:g}" if constant else f"the model {model} in pln"
    elif alpha or model.lower() not in ("", "none") or (not model and str(particle).lower() in _HEAVY_IONS):
        setting = "variable" if variable else None
        evidence = f"dij.{alpha}" if alpha else f"the model {model} in pln" if model else f"{particle} ions in pln"
    else:
        return PrescribedRBE()
    remedy = {
        None: "The workspace lacks the matrices of a variable RBE, so do not use limits in Gy(RBE) as they are",
        "variable": 'For limits in Gy(RBE), set rbe = "variable" in [matrix]',
    }.get(setting, f"For limits in Gy(RBE), set rbe = {setting} in [matrix]")  # type: ignore[arg-type]
    warning = (
        f"{WARNING}A gives physical dose, but the workspace prescribes RBE-weighted dose ({evidence}), which is "
        f"higher. {remedy}. For physical dose, set rbe = 1."
    )
    quantity = optimised_quantity(pln)
    is_physical = quantity == "physicalDose" or (not quantity and model.lower() == "none")
    return PrescribedRBE(1.0 if is_physical else setting, warning, variable)
