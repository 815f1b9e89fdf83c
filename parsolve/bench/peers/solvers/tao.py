"""PETSc TAO's bound-constrained quasi-Newton methods on p, with an AIJ matrix."""

from typing import Any

from parsolve.bench.peers.trial import Trial, Unavailable
from parsolve.parallel.petsc import NOT_INSTALLED, load_petsc
from parsolve.parallel.petsc_engines import forgo_inodes


def solve(trial: Trial) -> None:
    if (petsc := load_petsc()) is None:
        raise Unavailable(NOT_INSTALLED)
    trial.facts["version"] = ".".join(map(str, petsc.Sys.getVersion()))
    model, alone = trial.load_model(), petsc.COMM_SELF
    arrays = model.A.indptr.astype(petsc.IntType), model.A.indices.astype(petsc.IntType, copy=False), model.A.data
    A = petsc.Mat().createAIJWithArrays(model.A.shape, arrays, comm=alone)
    forgo_inodes(A)
    x, rows = A.createVecs()

    def value_and_gradient(_: Any, point: Any, gradient: Any) -> float:
        A.mult(point, rows)
        trial.offer(point.array_r, model, rows.array_r)
        excess = model.excess(rows.array_r)
        rows.array[:] = weighted = model.weights * excess
        A.multTranspose(rows, gradient)
        return 0.5 * float(weighted @ excess)

    def stop_when_finished(tao: Any) -> None:
        if trial.finished:
            tao.setConvergedReason(petsc.TAO.Reason.CONVERGED_USER)

    with trial.clock():
        lower, upper = x.duplicate(), x.duplicate()
        x.array[:] = model.start()
        lower.array[:] = model.x_lower.clip(petsc.NINFINITY)
        upper.array[:] = model.x_upper.clip(None, petsc.INFINITY)
        tao = petsc.TAO().create(alone)
        tao.setType(trial.variant)
        tao.setObjectiveGradient(value_and_gradient, x.duplicate())
        tao.setVariableBounds((lower, upper))
        tao.setConvergenceTest(stop_when_finished)
        tao.setFromOptions()
        tao.solve(x)
        while not trial.finished and tao.getIterationNumber() > 1:  # a line search failed: start again from there
            tao.solve(x)
