"""Algorithm 14: x ← (1 - ε_k) x + ε_k N_k(x), where N_k is Algorithm 7's step on the k-th sets."""

from numbers import Real

import numpy as np

from parsolve.arrays import Vector
from parsolve.errors import InputError
from parsolve.methods.base import GradientMethod
from parsolve.parallel.team import refuse
from parsolve.problem import Constraint
from parsolve.proximity.instance import Instance
from parsolve.proximity.omega import blame
from parsolve.proximity.residuals import SetwiseResiduals
from parsolve.proximity.tally import Tally
from parsolve.sets.base import ConstraintSet, Penalty
from parsolve.sets.sequences import SetSequence, shrinking
from parsolve.settings import Settings
from parsolve.suggestions import did_you_mean

DEFAULT_EPSILON = 0.9


class Perturbed(GradientMethod):
    name = "perturbed"
    keeps_omega = False

    def __init__(self, instance: Instance, settings: Settings) -> None:
        super().__init__(instance, settings)
        problem, names = instance.problem, [member.name for member in instance.members]
        for name in settings.sequences:
            if name not in names:
                raise refuse(f"sequences: no set is named {name!r}{did_you_mean(name, names)}")
        given = {m: settings.sequences[m.name] for m in instance.members if m.name in settings.sequences}
        self._sequences = given | {m: self._shrinking(m) for m in instance.members if m not in given}
        instance.settle(lambda: self._epsilon(0))
        self._gamma = self.choose_step(self.paper_lipschitz())
        rest = instance.alarms, self._kth_penalty, None, given
        self._domain = SetwiseResiduals(instance.C, instance.dealt_sets(problem.C), self.vectors.layout, *rest)
        self._image = SetwiseResiduals(instance.Q, problem.Q, instance.matrix.layout, *rest)
        instance.note_gathered(given)

    def _shrinking(self, member: Constraint) -> SetSequence:
        views = self.instance.views_for(member)
        own_set = views.function(member) if views.stays_split(member) else member.set
        return shrinking(own_set.warm_started(), self.settings.inflate)

    def _epsilon(self, k: int) -> float:
        relaxation = DEFAULT_EPSILON if self.settings.relaxation is None else self.settings.relaxation
        epsilon = relaxation(k) if callable(relaxation) else relaxation
        if not (isinstance(epsilon, Real) and 0 < epsilon < 1):
            raise InputError(f"relaxation must lie in (0, 1) for Algorithm 14, not {epsilon} (at k = {k})")
        return float(epsilon)

    def _kth_set(self, constraint: Constraint, k: int) -> ConstraintSet:
        kth = self._sequences[constraint](k)
        if not isinstance(kth, ConstraintSet):
            raise InputError(f"its sequence must give sets, not {type(kth).__name__} (at k = {k})")
        return kth

    def _kth_penalty(self, constraint: Constraint, own_set: ConstraintSet, v: Vector) -> Penalty:
        kth = self._kth_set(constraint, self.iteration)
        if own_set is constraint.set:
            kth.validate(len(v))
        return kth.penalty(v)

    def move_to(self, x: Vector) -> None:
        """The gradient is that of the k-th sets; p and the violation are those of the true ones."""
        matrix, true, perturbed = self.instance.matrix, Tally(self.instance, x), Tally(self.instance, x)
        Ax = matrix.multiply(x)
        with self.instance.clock.projections:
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
            self.instance.alarms.report_fault(error)
        if omega.constraint is not None:
            try:
                kth = self._kth_set(omega.constraint, k)
            except Exception as error:
                self.instance.alarms.report_fault(blame(error, omega.constraint))
                kth = omega.constraint.set
            target = omega.project(target, kth)
        self.move_to((1 - epsilon) * x + epsilon * target)
