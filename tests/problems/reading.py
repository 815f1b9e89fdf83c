"""Ways to look at what a reader made of a file."""

import numpy as np
import pytest
from scipy import sparse

from parsolve.errors import InputError
from parsolve.io.problems import read_problem
from parsolve.io.radiotherapy.beams import whole_matrix
from parsolve.problem import objective_terms

MATRIX = np.array([[1.0, 2, 0], [0, 1, 3], [0, 0, 0], [4, 0, 1]])


def plain(value):
    return (value.toarray() if sparse.issparse(value) else np.asarray(value)).tolist()


def dense(problem):
    return whole_matrix(problem.A).toarray()


def content(problem):
    """The whole problem as lists and dicts, which compare by value."""

    def part(built, indices, *more):
        return type(built), {key: plain(value) for key, value in built.key_values().items()}, plain(indices), *more

    def sets(members):
        return [part(member.set, member.indices, member.name, member.weight) for member in members if member]

    objective = [
        part(term.criterion, term.indices, term.space, term.name, term.weight, term.sense, term.priority, term.slack)
        for term in objective_terms(problem)
    ]
    return plain(dense(problem)), sets([problem.omega]), sets(problem.C), sets(problem.Q), objective, problem.view


def refusal(path):
    with pytest.raises(InputError) as caught:
        read_problem(path)
    assert str(caught.value).startswith(str(path))
    return str(caught.value)
