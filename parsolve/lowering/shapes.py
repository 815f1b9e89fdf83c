"""The shape of each space, from all that is given in it, and slices turned into flat indices.

Shapes that disagree are refused: a sinogram that is the wrong way round has the right number of entries.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import prod

from parsolve.data.arrays import Shape, own_shape, same_shape
from parsolve.errors import InputError, placing
from parsolve.lowering.blocks import Block
from parsolve.lowering.members import Member, X
from parsolve.problem import Problem

Shapes = dict[int, Shape]


def _has_axes(member: Member) -> bool:
    region = member.stated.region
    return bool(member.function.data_shape or member.stated.mask_shape or (region is not None and len(region) > 1))


def uses_shapes(problem: Problem, members: Sequence[Member], start_shape: Shape | None) -> bool:
    """Whether anything but an operator is given with several axes. If not, all vectors are flat."""
    return bool(problem.x_shape or problem.Ax_shape or start_shape) or any(map(_has_axes, members))


def _claims(
    problem: Problem, blocks: Sequence[Block], members: Sequence[Member], start_shape: Shape | None
) -> Iterator[tuple[int, str, Shape | None]]:
    yield X, "x_shape is", problem.x_shape
    yield 0, "Ax_shape is", problem.Ax_shape
    for number, block in enumerate(blocks):
        yield X, f"{block.name} takes the shape", block.domain_shape
        yield number, f"{block.name} gives the shape", block.range_shape
    for member in members:
        yield member.space, f"{member.place} has a mask of shape", member.stated.mask_shape
        if member.stated.indices is None and member.stated.region is None:
            yield member.space, f"{member.place} has data of shape", member.function.data_shape
    yield X, "the start has the shape", start_shape


def flat_shapes(blocks: Sequence[Block]) -> Shapes:
    return {X: (blocks[0].shape[1],)} | {number: (block.shape[0],) for number, block in enumerate(blocks)}


def find_shapes(
    problem: Problem, blocks: Sequence[Block], members: Sequence[Member], start_shape: Shape | None
) -> Shapes:
    shapes = flat_shapes(blocks)
    sources: dict[int, str] = {}
    for space, source, shape in _claims(problem, blocks, members, start_shape):
        if shape is None or (space in sources and own_shape(shape) is None and prod(shape) == prod(shapes[space])):
            continue
        if prod(shape) != prod(shapes[space]):
            owner = (
                f"A has {prod(shapes[X])} columns"
                if space == X
                else f"{blocks[space].name} has {blocks[space].shape[0]} rows"
            )
            raise InputError(f"{source} {shape}, which is {prod(shape)} entries, but {owner}")
        if space not in sources:
            shapes[space], sources[space] = shape, source
        elif own_shape(shapes[space]) and not same_shape(shape, shapes[space]):
            raise InputError(f"{source} {shape}, but {sources[space]} {shapes[space]}")
    return shapes


def flattened(member: Member, shape: Shape, owner: str) -> Member:
    """The member on flat indices, checked against the shape of its space. `owner` is the name of the block."""
    region, data_shape = member.stated.region, member.function.data_shape
    with placing(member.place):
        if own_shape(shape):
            member.stated.refuse_ambiguity(shape, data_shape is not None)
        if region is not None:
            if len(shape) == 1 and sum(part is not Ellipsis for part in region) > 1:
                key = "x_shape" if member.space == X else "Ax_shape" if member.space == 0 else None
                remedy = f"give the Problem its {key}" if key else "give a mask instead"
                raise InputError(
                    f"have several axes, but nothing says what shape they apply to: {remedy}", key="indices"
                )
            numbers = member.stated.region_in(shape)
            if data_shape and own_shape(numbers.shape) and not same_shape(data_shape, numbers.shape):
                raise InputError(f"it has data of shape {data_shape}, but its indices select the shape {numbers.shape}")
            member, size = replace(member, indices=numbers.ravel()), numbers.size
        else:
            size = member.stated.checked_size(prod(shape), owner, "columns" if member.space == X else "rows")
        member.function.validate(size)
    return member
