"""Algorithm 14: x ← (1 - ε_k) x + ε_k N_k(x), where N_k is Algorithm 7's step on the k-th sets."""

from collections.abc import Container, Sequence
from numbers import Real

import numpy as np

from parsolve.data.arrays import Vector
from parsolve.errors import InputError, did_you_mean
from parsolve.functions.placed import Placed
from parsolve.methods.base import GradientMethod
from parsolve.parallel.curved import CurvedFunctions
from parsolve.parallel.partition import Layout, dealt
from parsolve.parallel.team import refuse
from parsolve.proximity.instance import Instance
from parsolve.proximity.residuals import SetwiseResiduals
from parsolve.proximity.table import SetTable
from parsolve.sets.base import ConstraintSet, Penalty
from parsolve.sets.sequences import SetSequence, shrinking
from parsolve.settings import Settings

DEFAULT_EPSILON = 0.9


class Perturbed(GradientMethod):
    takes, loads_all_rows = ("step", "relaxation", "inflate"), True
    keeps_omega = False

    def __init__(self, instance: Instance, settings: Settings) -> None:
        super().__init__(instance, settings)
        problem, names = instance.problem, [member.name for member in instance.problem.members]
        sequences = settings.sequences or {}
        for name in sequences:
            if name not in names:
                raise refuse(f"sequences: no set is named {name!r}{did_you_mean(name, names)}")
        given = {m: sequences[m.name] for m in instance.problem.members if m.name in sequences}
        self._sequences = given | {m: self._shrinking(m) for m in instance.problem.members if m not in given}
        instance.vectors.settle(lambda: self._epsilon(0))
        self._gamma = self.choose_step(self.paper_lipschitz())
        self._domain = self._kth_residuals(
            instance.C, dealt(problem.C, self.vectors.sharers), self.vectors.layout, given
        )
        self._image = self._kth_residuals(instance.Q, problem.Q, instance.matrix.layout, given)
        instance.note_gathered(given)

    def _kth_residuals(
        self, table: SetTable, members: Sequence[Placed], layout: Layout, given: Container[Placed]
    ) -> SetwiseResiduals:
        """A user's own sequence takes all of its set's entries."""
        views, alarms = table.views, self.instance.run.alarms
        sets = CurvedFunctions(members, views, layout, alarms, lambda own: views.stays_split(own) and own not in given)
        return SetwiseResiduals(table, sets, self._kth_penalty)

    def _shrinking(self, member: Placed) -> SetSequence:
        views = self.instance.views[member.space]
        own_set = views.function(member) if views.stays_split(member) else member.function
        return shrinking(own_set.warm_started(), self.settings.inflate)

    def _epsilon(self, k: int) -> float:
        relaxation = DEFAULT_EPSILON if self.settings.relaxation is None else self.settings.relaxation
        epsilon = relaxation(k) if callable(relaxation) else relaxation
        if not (isinstance(epsilon, Real) and 0 < epsilon < 1):
            raise InputError(f"relaxation must lie in (0, 1) for Algorithm 14, not {epsilon} (at k = {k})")
        return float(epsilon)

    def _kth_set(self, placed: Placed, k: int) -> ConstraintSet:
        kth = self._sequences[placed](k)
        if not isinstance(kth, ConstraintSet):
            raise InputError(f"its sequence must give sets, not {type(kth).__name__} (at k = {k})")
        return kth

    def _kth_penalty(self, placed: Placed, own_set: ConstraintSet, v: Vector) -> Penalty:
        kth = self._kth_set(placed, self.iteration)
        if own_set is placed.function:
            kth.validate(len(v))
        return kth.penalty(v)

    def move_to(self, x: Vector) -> None:
        """The gradient is that of the k-th sets; p and the violation are those of the true ones."""
        matrix, true, perturbed = self.instance.matrix, self.instance.tally(x), self.instance.tally(x)
        Ax = matrix.multiply(x)
        with self.instance.team.clock.projections:
            self.proximity.image(Ax, true)
            self.proximity.domain(x, true)
            self._domain.add_to(true.gradient, x, perturbed)
            self._image.add_to(residual := np.zeros(len(Ax)), Ax, perturbed)
        matrix.add_transposed(residual, true.padded_gradient)
        self.current = true.reduce()

    def step(self) -> None:
        k, x, omega = self.iteration - 1, self.current.x, self.instance.omega
        target, epsilon = x - self._gamma * self.current.gradient, 0.0
        try:
            epsilon = self._epsilon(k)
        except Exception as error:
            self.instance.run.alarms.report_fault(error)
        if omega.placed is not None:
            try:
                kth = self._kth_set(omega.placed, k)
            except Exception as error:
                self.instance.run.alarms.report_fault(omega.placed.blamed(error))
                kth = omega.placed.function
            target = omega.project(target, kth)
        self.move_to((1 - epsilon) * x + epsilon * target)
