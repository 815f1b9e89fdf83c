"""For a linear problem, a direction of endless descent is itself the answer to a feasibility problem."""

from dataclasses import replace

import numpy as np

from parsolve.certificates.lagrangian import Lagrangian
from parsolve.data.arrays import Vector
from parsolve.functions.forms import BoxForm
from parsolve.functions.placed import FlatProblem, Placed
from parsolve.methods.auto.strategy import Auto
from parsolve.proximity.instance import Instance
from parsolve.search.feasibility import FeasibilitySearch
from parsolve.sets.box import Box
from parsolve.sets.polyhedron import Polyhedron
from parsolve.sets.slab import Halfspace
from parsolve.settings import Settings

RAY_ACCURACY = 1e-13


def _cone(lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    return np.where(np.isfinite(lower), 0.0, lower), np.where(np.isfinite(upper), 0.0, upper)


def _recession_cone(placed: Placed) -> Placed:
    form = placed.function.form(placed.size)
    bounds = _cone(form.lower, form.upper)
    return replace(placed, function=Box(*bounds) if isinstance(form, BoxForm) else Polyhedron(form.normals, *bounds))


def ray_search(lagrangian: Lagrangian, slope: Vector) -> FeasibilitySearch:
    """For a d that moves no row towards a bound, a penalty's included, and has slope·d <= -‖slope‖. Collective."""
    instance, whole = lagrangian.instance, lagrangian.instance.vectors.whole
    linear = lagrangian.limits.linear.problem.sets + lagrangian.objective.linear.problem.sets
    slope, omega = whole(slope), Box(*_cone(whole(instance.omega.lower), whole(instance.omega.upper)))
    on_x = [Placed(own, "C", None, len(slope)) for own in (omega, Halfspace(slope / np.linalg.norm(slope), -1.0))]
    problem = FlatProblem(instance.problem.A, instance.problem.shape, on_x[0], ())
    cones = problem.with_sets([*(_recession_cone(placed.in_memory()) for placed in linear), on_x[1]])
    method = Auto(Instance.of(cones, instance.matrix, instance.views, instance.run), Settings(tol=RAY_ACCURACY))
    search = FeasibilitySearch(method, "any_proof")
    search.start(instance.vectors.zeros())
    return search
