"""Dose limits as planners write them, such as "D95 >= 66.5", "V20 <= 30%", "Dmean <= 26" and "D0.1cc <= 50"."""

import re
import unicodedata
from typing import Any, NamedTuple

import numpy as np

from parsolve.errors import InputError, placing
from parsolve.functions.keys import Numbers, full
from parsolve.sets.base import ConstraintSet
from parsolve.sets.box import Box
from parsolve.sets.dose_volume import DoseVolume
from parsolve.sets.eud import EUD
from parsolve.sets.slab import Mean
from parsolve.sets.weighted_dose_volume import WeightedDoseVolume

_NUMBER = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?"
_DOSE_UNIT = r"c?gy(?:e|rbe|\(rbe\))?"
_AMOUNT = re.compile(rf"({_NUMBER})({_DOSE_UNIT}|%|cc|cm\^?3|ml)?")
_NAMED = re.compile(r"d?_?(mean|max|min|median)(?:imum)?(?:dose)?")
_POINT = re.compile(r"([dv])_?(?:\((.+)\)|(.+))")
_EUD = re.compile(rf"g?eud_?\(?(?:a=)?(-?{_NUMBER})\)?")
_RELATIONS = {
    **dict.fromkeys((">=", "=>", ">", "≥", "≧", "⩾"), "lower"),
    **dict.fromkeys(("<=", "=<", "<", "≤", "≦", "⩽"), "upper"),
}
_RELATION = re.compile(f"({'|'.join(sorted(_RELATIONS, key=len, reverse=True))})")
_FORMS = 'write it like "D95 >= 66.5", "V20 <= 30%", "D0.1cc <= 50", "Dmean <= 26", "Dmax <= 45" or "EUD8 <= 30"'


class Scale(NamedTuple):
    """What turns a structure's cc and percentages into fractions and Gy."""

    size: int
    volumes: Numbers = None
    """In cc: one number for all voxels, or one each."""
    prescription: float | None = None

    @property
    def uneven_volumes(self) -> Numbers:
        return self.volumes if np.ndim(self.volumes) and np.ptp(self.volumes) > 0 else None


def _amount(text: str) -> tuple[float, str]:
    if not (found := _AMOUNT.fullmatch(text)):
        raise InputError(f"{text!r} is not a number with a known unit (Gy, cGy, % or cc): {_FORMS}")
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", found[1]):
        raise InputError(f"the comma in {found[1]} may part thousands or decimals: remove it, or write a point")
    return float(found[1].replace(",", ".")), found[2] or ""


def _dose(text: str, scale: Scale) -> float:
    number, unit = _amount(text)
    if unit == "%":
        if scale.prescription is None:
            raise InputError(f"{text} of which dose? Give `prescription` in Gy, or write the dose in Gy")
        return number * scale.prescription / 100
    if unit and "gy" not in unit:
        raise InputError(f"{text} is a volume, but a dose belongs there")
    return number / 100 if unit.startswith("c") else number


def _fraction(text: str, scale: Scale, *, needs_unit: bool) -> float:
    number, unit = _amount(text)
    if "gy" in unit:
        raise InputError(f"{text} is a dose, but a volume belongs there")
    if not unit and (needs_unit or 0 < number < 1):
        meant = f"{100 * number:g}%, " * (number <= 1)
        raise InputError(f"the volume {text} needs a unit: write {meant}{text}% or {text}cc")
    if unit in ("", "%"):
        if number > 100:
            raise InputError(f"{number:g}% is more than the whole structure")
        return number / 100
    if scale.volumes is None:
        raise InputError("a volume in cc needs the size of a voxel: give `volumes` in cc")
    return number / float(full(scale.volumes, scale.size).sum())


def _histogram_point(fraction: float, side: str, dose: float, scale: Scale) -> ConstraintSet:
    """At least (side "lower") or at most this fraction of the volume gets the dose."""
    exempt = round(fraction if side == "upper" else 1 - fraction, 15)
    if exempt < 0:
        raise InputError(f"the structure has only {full(scale.volumes, scale.size).sum():.4g} cc")
    if exempt >= 1:
        raise InputError("it exempts the whole structure, so it limits nothing: use Dmin or Dmax, or remove it")
    bound: dict[str, Any] = {side: dose}
    if scale.uneven_volumes is not None:
        return WeightedDoseVolume(exempt, volumes=scale.volumes, **bound) if exempt else Box(**bound)
    limit = DoseVolume(exempt, **bound)
    return limit if limit.exempt(scale.size) else Box(**bound)


def _build(quantity: str, side: str, value: str, scale: Scale) -> ConstraintSet:
    if found := _EUD.fullmatch(quantity):
        if scale.uneven_volumes is not None:
            raise InputError("an EUD takes voxels of equal volume, and these differ")
        return EUD(float(found[1].replace(",", ".")), **{side: _dose(value, scale)})
    if found := _NAMED.fullmatch(quantity):
        bound = {side: _dose(value, scale)}
        if found[1] == "mean":
            return Mean(volumes=scale.uneven_volumes, **bound)
        if found[1] == "median":
            return _histogram_point(0.5, side, bound[side], scale)
        if (found[1] == "max") != (side == "upper"):
            raise InputError("Dmax takes an upper limit (<=), and Dmin a lower one (>=)")
        return Box(**bound)
    if not (found := _POINT.fullmatch(quantity)):
        raise InputError(f"the quantity is unknown: {_FORMS}")
    subscript = found[2] or found[3]
    volume, dose = (subscript, value) if found[1] == "d" else (value, subscript)
    return _histogram_point(_fraction(volume, scale, needs_unit=found[1] == "v"), side, _dose(dose, scale), scale)


def parse_limit(text: str, scale: Scale) -> ConstraintSet:
    """The set that one limit stands for, with doses in Gy."""
    if not isinstance(text, str):
        raise InputError(f"a limit is text in quotes, not {text!r:.40}: {_FORMS}")
    typed = unicodedata.normalize("NFKC", text).replace("−", "-").lower()
    parts = _RELATION.split("".join(typed.split()))
    with placing(f"limit {text!r}"):
        if len(parts) == 1 and not text.isascii():
            raise InputError("it has no <= or >=. If you typed ≤ or ≥, save the file as UTF-8")
        if len(parts) != 3 or re.search(r"\d\s+\d", typed):
            raise InputError(f"a limit is a quantity, one of <= and >=, and a value: {_FORMS}")
        return _build(parts[0], _RELATIONS[parts[1]], parts[2], scale)
