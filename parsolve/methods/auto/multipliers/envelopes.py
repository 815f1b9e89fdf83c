"""The terms of one space that are not rows on x. Each is split, or has an owner that keeps its multipliers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from parsolve.arrays import Vector
from parsolve.certificates.lagrangian import Placed
from parsolve.chunked import aligned_chunks
from parsolve.kernels.storage import RowStore
from parsolve.methods.auto.multipliers.sources import OfAx, OfX
from parsolve.methods.auto.multipliers.tuning import LEAST_TAIL, PROBE, TAIL_MARGIN
from parsolve.objectives.base import Criterion
from parsolve.proximity.instance import Instance
from parsolve.proximity.omega import blame
from parsolve.proximity.tally import Tally
from parsolve.sets.splitting import holders_of


@dataclass
class _Owned:
    number: int
    placed: Placed
    multipliers: Vector
    following: Vector
    average: Vector
    rho: float = 1.0
    v: Vector = field(default_factory=lambda: np.empty(0))

    def mean(self, values: Vector) -> float:
        """Of one value for each of the term's entries."""
        return holders_of(self.placed.term).mean(values)


def _owned(number: int, placed: Placed) -> _Owned:
    length = placed.slots.stop - placed.slots.start
    return _Owned(number, placed, np.zeros(length), np.zeros(length), np.zeros(length))


class Envelopes:
    """Every method is collective. An exception in a term surfaces at the next reduction."""

    def __init__(self, instance: Instance, terms: Sequence[Placed], store: RowStore | None) -> None:
        """The terms are of one space, and either all of them are split or none is."""
        self._instance, self.terms = instance, terms
        self._source = OfX(instance, terms) if terms[0].space == "C" else OfAx(instance, terms, store)
        self._once = instance.vectors.once(1.0) if terms[0].is_split else 1.0
        """A split term's numbers are the same on every rank, and only one enters them."""
        self._owned = [_owned(number, terms[number]) for number in self._source.owned]
        self._has_tails = any(placed.term.tail(len(placed.entries)) for placed in terms)

    @property
    def cost(self) -> float:
        """Of an evaluation on this rank, in nonzeros."""
        return self._source.cost

    def _results(self, work: Callable[[_Owned], Vector | float]) -> list[Vector | float]:
        results: list[Vector | float] = [0.0] * len(self._owned)
        with self._instance.clock.projections:
            for number, own in enumerate(self._owned):
                try:
                    results[number] = work(own)
                except Exception as error:
                    source = own.placed.source
                    self._instance.alarms.report_fault(error if source is None else blame(error, source))
        return results

    def _each(self, work: Callable[[_Owned], Vector | float]) -> list[Vector]:
        """One value an entry, for each owned term."""
        pairs = zip(self._owned, self._results(work), strict=True)
        return [
            value if isinstance(value, np.ndarray) else np.full(len(own.placed.entries), value) for own, value in pairs
        ]

    def _by_term(self, work: Callable[[_Owned], float]) -> Vector:
        """This rank's contribution to one value a term."""
        values = np.zeros(len(self.terms))
        values[self._source.owned] = self._results(work)
        return self._once * values

    def _collect(self, x: Vector, padded_x: Vector) -> None:
        for own, v in zip(self._owned, self._source.collect(x, padded_x), strict=True):
            own.v = v

    def add_to(self, tally: Tally, x: Vector, padded_x: Vector) -> None:
        def pull(own: _Owned) -> Vector:
            own.following = own.multipliers  # the last ones go before the next are made
            value, gradient, own.following = own.placed.term.envelope(own.v, own.multipliers, own.rho)
            tally.merit += self._once * own.placed.weight * value
            return own.placed.weight * gradient

        self._collect(x, padded_x)
        self._source.add_transposed(self._each(pull), tally.padded_gradient)

    def screen(self, x: Vector) -> None:
        """Measure all entries, and from now on only those in or near a term's tail."""

        def wanted(own: _Owned) -> Vector | float:
            size = len(own.v)
            if (tail := own.placed.term.tail(size)) is None:
                return 1.0
            pulled = (own.multipliers[:size] != 0) | (own.average[:size] != 0)
            following = own.placed.term.envelope(own.v, own.multipliers, own.rho).gradient != 0
            depth = (tail[0] * own.v)[following].min(initial=np.inf)
            count = max(tail[1], float(np.count_nonzero(tail[0] * own.v >= depth)))
            pulled[np.argsort(-tail[0] * own.v)[: int((1 + TAIL_MARGIN) * count) + LEAST_TAIL]] = True
            return pulled.astype(float)

        if self._has_tails:
            self._source.keep_fresh(None)
            self._collect(x, self._instance.vectors.padded(x))
            self._source.keep_fresh(self._each(wanted))

    def take(self, multipliers: Vector, rho: Vector) -> None:
        for own in self._owned:
            own.multipliers, own.rho = multipliers[own.placed.slots], float(rho[own.number])

    def blend(self, share: float) -> None:
        for own in self._owned:
            if share == 1:
                own.average[:] = own.following
            else:
                for average, following in aligned_chunks(own.average, own.following):
                    average += share * (following - average)

    def write_average(self, multipliers: Vector) -> None:
        for own in self._owned:
            multipliers[own.placed.slots] = own.average if own.placed.has_own_multipliers else self._once * own.average

    def errors(self) -> Vector:
        return self._by_term(
            lambda own: own.placed.weight * own.placed.term.error(own.v, own.multipliers, own.average, own.rho)
        )

    def measure(self, x: Vector) -> tuple[Vector, Vector]:
        """By term: the mean squared norm of its rows on x, and its secant curvature if it is a criterion."""
        self._collect(x, self._instance.vectors.padded(x))
        squares = dict(zip(self._source.owned, self._source.squared_norms(), strict=True))
        means = self._by_term(lambda own: own.mean(squares[own.number]) or 1.0)
        secants = self._by_term(
            lambda own: own.placed.term.secant_curvature(own.v) if isinstance(own.placed.term, Criterion) else 0.0
        )
        return means, secants

    def add_subgradient(self, tally: Tally) -> None:
        """Of the criteria themselves, where `measure` last ran."""

        def pull(own: _Owned) -> Vector | float:
            term = own.placed.term
            if not isinstance(term, Criterion):
                return own.placed.weight * term.envelope(own.v, own.multipliers, own.rho).gradient
            return own.placed.weight * term.subgradient(own.v)

        self._source.add_transposed(self._each(pull), tally.padded_gradient)

    def add_curvature(self, total: Vector) -> None:
        """The mean diagonal of each envelope's Hessian, from its gradient's change along random signs."""

        def mean_diagonal(own: _Owned) -> float:
            step = PROBE * (own.mean(np.abs(own.v)) or 1.0) * np.random.default_rng(0).choice([-1.0, 1.0], len(own.v))
            ahead, here = (own.placed.term.envelope(own.v + d, own.multipliers, own.rho).gradient for d in (step, 0))
            return own.placed.weight * max(own.mean((ahead - here) * step), 0.0) / own.mean(step**2)

        self._source.add_curvature(self._each(mean_diagonal), total)
