"""The recorded problem files as CVXPY states them, with no help from parsolve."""

import tomllib
from pathlib import Path

import cvxpy as cp
import numpy as np


def total_variation(table, v):
    image = np.eye(v.size).reshape(*table["shape"], -1)
    steps = [np.diff(image, axis=axis, append=image.take([-1], axis)).reshape(v.size, -1) for axis in (0, 1)]
    return cp.sum(cp.norm(cp.vstack([step @ v for step in steps]), axis=0))


def tail_mean(table, v):
    count = round(table["fraction"] * v.size)
    return cp.sum_largest(v, count) / count


def distance(table, v):
    return cp.norm(v - np.array(table.get("center", 0)))


QUANTITIES = {
    "box": lambda table, v: v,
    "slab": lambda table, v: np.array(table["normal"]) @ v,
    "polyhedron": lambda table, v: np.array(table["matrix"]) @ v,
    "mean": lambda table, v: cp.sum(v) / v.size,
    "max": lambda table, v: cp.max(v),
    "eud": lambda table, v: cp.pnorm(v, table["a"]) / v.size ** (1 / table["a"]),
    "penalty": lambda table, v: cp.sum_squares(cp.pos(v - table["upper"])) / v.size,
    "ball": distance,
    "norm": distance,
    "tail_mean": tail_mean,
    "total_variation": total_variation,
}


def limits_of(table, v):
    """A dose-volume limit is not convex, and is left to the tests."""
    if table["type"] == "dose_volume":
        return []
    quantity, upper = QUANTITIES[table["type"]](table, v), table.get("upper", table.get("radius"))
    return ([quantity >= table["lower"]] if "lower" in table else []) + ([] if upper is None else [quantity <= upper])


def least(function, limits):
    problem = cp.Problem(cp.Minimize(function), limits)
    value = problem.solve(cp.CLARABEL)
    assert problem.status == "optimal"
    return value


class Oracle:
    def __init__(self, name):
        self._file, self._A = tomllib.loads(Path(f"{name}.toml").read_text()), np.load("A.npy")
        self.x = cp.Variable(self._A.shape[1])
        self._omega = limits_of(self._file["omega"], self.x)
        self._sets = [(table, self._entries(table, space)) for space in "CQ" for table in self._file.get(space, [])]
        self.limits = self._omega + [limit for table, v in self._sets for limit in limits_of(table, v)]

    def _entries(self, table, space):
        matrix = (
            np.array(table["operator"]) if "operator" in table else self._A if space == "Q" else np.eye(self.x.size)
        )
        return matrix[table.get("indices", slice(None))] @ self.x

    def priorities(self):
        terms, sums = self._file["objective"], {}
        for term in terms if isinstance(terms, list) else [terms]:
            function = QUANTITIES[term["type"]](term, self._entries(term, term.get("space", "C")))
            weight = term.get("weight", 1) * (-1 if term.get("sense") == "max" else 1)
            sums.setdefault(term.get("priority", np.inf), []).append(weight * function)
        return [sum(sums[priority]) for priority in sorted(sums)]

    def values_at(self, x):
        """The value of each priority at a point, which must meet the limits."""
        self.x.value = x
        assert max(np.max(limit.violation()) for limit in self.limits) < 1e-3
        return [float(function.value) for function in self.priorities()]

    def least_objective(self, levels=()):
        """Of the priority after those that are held to `levels`."""
        functions = self.priorities()
        held = [function <= level for function, level in zip(functions, levels, strict=False)]
        return least(functions[len(levels)], self.limits + held)

    def least_proximity(self):
        nearest = [(table, v, cp.Variable(v.size)) for table, v in self._sets]
        limits = [limit for table, _, point in nearest for limit in limits_of(table, point)]
        return least(sum(cp.sum_squares(v - point) for _, v, point in nearest) / 2, self._omega + limits)
