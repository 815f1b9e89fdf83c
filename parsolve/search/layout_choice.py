"""Which layout of x a solve uses."""

from parsolve.parallel.loading import LayoutChoice
from parsolve.parallel.vectors import LONG_X
from parsolve.problem import Problem
from parsolve.proximity.views import kind_of_form
from parsolve.sets.base import SlabsForm

ROW_METHODS = ("sequential", "cimmino", "sart", "drop")
FEW_SLABS = 1000
"""More are better served as rows of the working set, which they cannot be on a long, distributed x."""


def _slab_count(problem: Problem, shape: tuple[int, int]) -> int:
    sets = [(c, shape[1]) for c in problem.C] + [(q, shape[0]) for q in problem.Q]
    forms = (kind_of_form(member, extent) for member, extent in sets)
    return sum(len(form.lower) for form in forms if isinstance(form, SlabsForm))


def choose_layout(
    problem: Problem, shape: tuple[int, int], wanted: str, method: object
) -> tuple[LayoutChoice, list[str]]:
    """It does not depend on the number of ranks. The notes say why, if it is not what the sizes or the user ask for."""
    is_long = shape[1] > LONG_X
    if wanted == "replicated" or (wanted == "auto" and not is_long):
        return LayoutChoice(), []
    slabs, obstacle = _slab_count(problem, shape), None
    if is_long and slabs and method in ROW_METHODS:
        obstacle = f"{method} needs all of x for the rows of slabs"
    elif wanted == "auto" and slabs > FEW_SLABS:
        obstacle = f"the sets have {slabs:,} slabs"
    if obstacle:
        return LayoutChoice(), [f"Every rank held all of x, because {obstacle}."]
    return LayoutChoice(is_distributed=True, sees_all=slabs > 0 and not is_long), []
