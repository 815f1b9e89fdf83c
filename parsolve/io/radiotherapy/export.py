"""What matRad needs, beside x, to rebuild a plan."""

from parsolve.data.arrays import Vector
from parsolve.problem import Problem


def matrad_variables(problem: Problem, x: Vector) -> dict[str, Vector]:
    """The weights under matRad's name for them, with each one's beam, ray and bixel where those are known."""
    return {} if problem.anatomy is None else {"w": x, **problem.anatomy.beamlet_numbers}
