"""The augmented Lagrangian, over the few rows that matter."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from parsolve.arrays import Indices, Vector, join_indices, join_vectors
from parsolve.certificates.lagrangian import Block, Lagrangian, Placed
from parsolve.methods.auto.multipliers.envelopes import Envelopes
from parsolve.methods.auto.multipliers.shifted_rows import ShiftedRows
from parsolve.methods.auto.tuning import STEP_COST
from parsolve.methods.auto.working_set import local_x, screen_rows
from parsolve.objectives.linear import Affine
from parsolve.proximity.instance import Instance
from parsolve.proximity.linear_rows import lower_linear_sets
from parsolve.proximity.tally import Evaluation, Tally


def _affine_part(instance: Instance, terms: list[Placed]) -> tuple[Vector, float]:
    """The affine terms' sum, as a gradient on x and a constant. Collective."""
    normals, constant = instance.zeros(), 0.0
    for term, space, entries, _, weight, *_ in terms:
        if isinstance(term, Affine):
            tangent = term.tangent(len(entries))
            normals[space][instance.views(space).layout.places(entries)] += weight * tangent.normal
            constant -= weight * tangent.offset
    return instance.pulled_back(normals["C"], normals["Q"]), constant


class BlockMerit:
    """One block's part of the merit. It has a ρ for each list of rows, and then one for each other term."""

    def __init__(self, block: Block) -> None:
        instance, lowered = block.linear, lower_linear_sets(block.linear)
        self._vectors = instance.vectors
        self.rows = [ShiftedRows(part, block.first_slot, block.is_penalty) for part in lowered.parts]
        self.cost, self.constant = _affine_part(instance, block.curved)
        self._has_cost = self._vectors.enters_terms and self.cost.any()
        others = [*block.stacked(lowered.C, "C"), *block.stacked(lowered.Q, "Q")]
        others += [placed for placed in block.curved if not isinstance(placed.term, Affine)]
        alike = ([p for p in others if (p.space, p.is_split) == kind] for kind in product("CQ", (False, True)))
        self.envelopes = [Envelopes(instance, terms, lowered.store) for terms in alike if terms]
        numbers = {id(placed): number for number, placed in enumerate(others)}
        self.rho_order = [-1] * len(self.rows) + [numbers[id(p)] for own in self.envelopes for p in own.terms]
        self.rho_count = len(self.rho_order)

    def add_rows_to(self, tally: Tally, x: Vector, padded_x: Vector) -> None:
        for part in self.rows:
            part.add_to(tally, padded_x)
        tally.merit += self._vectors.once(self.constant)
        if self._has_cost:
            tally.gradient += self.cost
            tally.merit += float(self.cost @ x)

    def take(self, multipliers: Vector, rho: Vector, inset: float) -> None:
        for part, own in zip(self.rows, rho, strict=False):
            part.take(multipliers, own, inset)
        first = len(self.rows)
        for envelopes in self.envelopes:
            envelopes.take(multipliers, rho[first:])
            first += len(envelopes.terms)

    def errors(self) -> Vector:
        return join_vectors([np.array([part.error() for part in self.rows]), *(e.errors() for e in self.envelopes)])


class Merit:
    """Every method is collective. The ρ are those of the limits, the objective, each held priority, and the holds."""

    def __init__(self, lagrangian: Lagrangian, held_values: Vector) -> None:
        """The held priorities have these values at a feasible point."""
        self._lagrangian, self._instance = lagrangian, lagrangian.instance
        self._vectors = lagrangian.instance.vectors
        self.blocks = [BlockMerit(block) for block in (lagrangian.limits, lagrangian.objective, *lagrangian.held)]
        self.limits, self.objective, *self.held = self.blocks
        self.rows = [part for block in self.blocks for part in block.rows]
        self._envelopes = [envelopes for block in self.blocks for envelopes in block.envelopes]
        self._levels, self._most_insets = lagrangian.levels, 0.1 * (lagrangian.levels - held_values)
        self._holds, self._hold_rho, self._following, self._average = np.zeros((4, len(self.held)))
        counts = [self.limits.rho_count, sum(block.rho_count for block in self.blocks[1:]), len(self.held)]
        self.is_limit = np.repeat([True, False, True], counts)
        """For each ρ. A hold counts as a limit."""
        self.tilt = self._vectors.zeros()
        """The merit is lowered by tilt·x."""
        self._screened_at = self._vectors.zeros()
        self.complete = False
        self.step_cost = self.screening_cost = float(STEP_COST)

    def _add(self, block: BlockMerit, tally: Tally, x: Vector, padded_x: Vector) -> Tally:
        with self._instance.clock.products:
            block.add_rows_to(tally, x, padded_x)
        for envelopes in block.envelopes:
            envelopes.add_to(tally, x, padded_x)
        return tally

    def __call__(self, x: Vector, origin: Evaluation | None = None) -> Evaluation:
        tally, padded_x = Tally(self._instance, x), local_x(self._instance, self.rows, x)
        for number, block in enumerate(self.held):
            held = self._add(block, Tally(self._instance, x), x, padded_x).reduce()
            multiplier, rho = self._holds[number], self._hold_rho[number]
            following = self._following[number] = max(0.0, multiplier + rho * (held.merit - self._levels[number]))
            if self._vectors.enters_terms:
                tally.gradient += following * held.gradient
            tally.merit += self._vectors.once((following**2 - multiplier**2) / (2 * rho))
        for block in (self.limits, self.objective):
            self._add(block, tally, x, padded_x)
        if self._vectors.enters_terms:
            tally.gradient -= self.tilt
            tally.merit -= float(self.tilt @ x)
        self._instance.matrix.count_passes(2, self.step_cost - STEP_COST)
        return tally.reduce(origin)

    def screen(self, x: Vector) -> None:
        """Admit every row that x violates and some that it nears. The merit must then be evaluated again."""
        for envelopes in self._envelopes:
            envelopes.screen(x)
        other_cost = sum(envelopes.cost for envelopes in self._envelopes)
        moved, self._screened_at = self._vectors.norm(x - self._screened_at), x
        self.complete, self.step_cost, self.screening_cost = screen_rows(
            self._instance, self.rows, x, moved, other_cost, margin=1.0
        )

    def rho_order(self) -> Indices:
        """For each ρ but the holds', -1 for rows, or the number of its term. Another layout may give other ones."""
        return join_indices(np.array(block.rho_order) for block in self.blocks if block.rho_order)

    def _by_block(self, values: Vector) -> Iterator[tuple[BlockMerit, Vector]]:
        return zip(self.blocks, np.split(values, np.cumsum([block.rho_count for block in self.blocks])), strict=False)

    def take(self, multipliers: Vector, rho: Vector, inset: float = 0.0) -> None:
        for block, own in self._by_block(rho):
            block.take(multipliers, own, inset)
        self._holds, self._hold_rho = multipliers[self._lagrangian.held_slots], rho[len(rho) - len(self.held) :]

    def inset_levels(self, budget: float) -> None:
        """Aim below the held levels, at this cost to the objective, so that a restored point still keeps to them."""
        with np.errstate(divide="ignore", invalid="ignore"):
            insets = np.fmin(budget / (len(self.held) * self._holds), self._most_insets)
        self._levels = self._lagrangian.levels - insets

    def blend(self, share: float) -> None:
        """Move the average of the multipliers towards those of the last evaluation."""
        for part in self.rows + self._envelopes:
            part.blend(share)
        self._average += share * (self._following - self._average)

    def average(self) -> Vector:
        multipliers = np.zeros(self._lagrangian.size)
        for part in self.rows + self._envelopes:
            part.write_average(multipliers)
        multipliers[self._lagrangian.held_slots] = self._vectors.once(self._average)
        return self._lagrangian.sum_multipliers(multipliers)

    def errors(self) -> Vector:
        """For each ρ, by how much its terms misjudge the objective."""
        factors = [1.0, 1.0, *self._average]
        holds = self._vectors.once(self._average) * np.abs(self._average - self._holds) / self._hold_rho
        parts = [factor * block.errors() for block, factor in zip(self.blocks, factors, strict=True)]
        return self._vectors.sum_contributions(join_vectors([*parts, holds]))

    def column_scaling(self, fallback: float, flattest: float) -> tuple[Vector, Vector]:
        """For the steps, and the roots of the rough diagonal of the Hessian that it comes from."""
        total = np.zeros(self._vectors.width)
        for block, factor in zip(self.blocks, [1.0, 1.0, *self._average], strict=True):
            own = np.zeros(len(total))
            for part in block.rows + block.envelopes:
                part.add_curvature(own)
            total += factor * own
        total = self._vectors.assemble(total)
        typical = fallback if (median := self._vectors.quantiles(total, [0.5])) is None else float(median[0])
        return 1 / (np.where(total > 0, total, typical) + flattest * typical), np.sqrt(total)

    def measure(self, x: Vector) -> tuple[Vector, Vector, Vector]:
        """For each ρ but the holds', its rows' squared norm and its secant curvature; and each priority's slope."""
        squares, secants, slopes, padded_x = [], [], [], self._vectors.padded(x)
        for block in self.blocks:
            squares.append(np.full(len(block.rows), self._vectors.once(1.0)))
            secants.append(np.zeros(len(block.rows)))
            for envelopes in block.envelopes:
                own_squares, own_secants = envelopes.measure(x)
                squares.append(own_squares)
                secants.append(own_secants)
            if block is not self.limits:
                tally = Tally(self._instance, x)
                block.add_rows_to(tally, x, padded_x)
                for envelopes in block.envelopes:
                    envelopes.add_subgradient(tally)
                slopes.append(self._vectors.norm(tally.reduce().gradient))
        sums = self._vectors.sum_contributions([join_vectors(squares), join_vectors(secants)])
        return sums[0], sums[1], np.array(self._vectors.agree_on(*slopes))
