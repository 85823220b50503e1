"""Fixed linear operations: as one matrix on a short signal, and with the gradient of a known transpose."""

from collections.abc import Callable, Hashable
from typing import Any

import torch
from torch import Tensor

from eegdl.functional.support import CHUNK, constants, empty, is_concrete, is_plain, needs_gradient

LIMIT = 512  # Up to this many samples, an operation is faster as a matrix than in any other form.
_BLOCK = 64
_ROWS = 256
_NEGLIGIBLE = 1e-9  # Of the largest entry: far under what float32 resolves.

Design = Callable[..., list[Tensor]]
Linear = Callable[[Tensor], Tensor]


def _basis(part: Tensor, floor: Tensor) -> Tensor:
    vectors, values, _ = torch.linalg.svd(part, full_matrices=False)
    return vectors[:, : max(1, int((values > floor).sum()))]


def _factors(design: Design, transposed: bool, *key: Hashable) -> list[Tensor]:
    """The matrix as its diagonal blocks plus a part of low rank; or the matrix alone, where that saves little.

    In a recursive filter, one block of samples affects the others only through the filter's few states.
    """
    (matrix,) = design(*key)
    matrix = matrix.T if transposed else matrix
    count = len(matrix) // _BLOCK
    if count < 2 or matrix.shape[0] != matrix.shape[1]:
        return [matrix]
    blocks = [rows.tensor_split(count, 1)[i] for i, rows in enumerate(matrix.tensor_split(count))]
    rest = matrix - torch.block_diag(*blocks)
    floor = _NEGLIGIBLE * matrix.abs().max()
    into = [_basis(rows, floor) for rows in rest.tensor_split(count)]
    out_of = [_basis(columns, floor).T for columns in rest.T.tensor_split(count)]
    factors = [torch.block_diag(*into).T @ rest @ torch.block_diag(*out_of).T, *blocks, *into, *out_of]
    return factors if sum(factor.numel() for factor in factors) < 0.6 * matrix.numel() else [matrix]


def _multiply(rows: Tensor, factors: list[Tensor]) -> Tensor:
    core = factors[0]
    count = len(factors) // 3
    if not count:
        # As a batch of small products, each thread works within its own cache.
        out = empty((len(rows), core.shape[1]), rows)
        whole = len(rows) // _ROWS * _ROWS
        batches = rows[:whole].unflatten(0, (-1, _ROWS))
        torch.bmm(batches, core.expand(len(batches), -1, -1), out=out[:whole].unflatten(0, (-1, _ROWS)))
        torch.mm(rows[whole:], core, out=out[whole:])
        return out
    blocks = factors[1 : 1 + count]
    into = factors[1 + count : 1 + 2 * count]
    out_of = factors[1 + 2 * count :]
    out = empty(tuple(rows.shape), rows)
    step = CHUNK // rows.shape[1]
    for chunk, place in zip(rows.split(step), out.split(step), strict=True):
        pieces = chunk.tensor_split(count, 1)
        entering = torch.cat(list(map(torch.mm, pieces, into)), 1)
        states = (entering @ core).split([len(basis) for basis in out_of], 1)
        for i, target in enumerate(place.tensor_split(count, 1)):
            torch.mm(pieces[i], blocks[i], out=target).addmm_(states[i], out_of[i])
    return out


class _Map(torch.autograd.Function):
    """A product with a fixed matrix. Its gradient is that with the transpose, so the backward pass keeps nothing."""

    @staticmethod
    def forward(rows: Tensor, design: Design, transposed: bool, key: tuple[Hashable, ...]) -> Tensor:
        return _multiply(rows.contiguous(), constants(rows, _factors, design, transposed, *key))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        _, ctx.design, ctx.transposed, ctx.key = inputs

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None, None]:
        return _Map.apply(gradient, ctx.design, not ctx.transposed, ctx.key), None, None, None

    @staticmethod
    def vmap(info: Any, dims: tuple[int, ...], rows: Tensor, *settings: Any) -> tuple[Tensor, int]:
        rows = rows.movedim(dims[0], 0)
        return _Map.apply(rows.flatten(0, 1), *settings).unflatten(0, rows.shape[:2]), 0


def linear_map(x: Tensor, design: Design, *key: Hashable) -> Tensor:
    """``x @ design(*key)[0]``, with the matrix designed once."""
    if is_concrete(x) and x.device.type == "cpu" and x.dtype == torch.float32 and x.numel() >= CHUNK:
        return _Map.apply(x.reshape(-1, x.shape[-1]), design, False, key).unflatten(0, x.shape[:-1] or (1,))
    return x @ constants(x, design, *key)[0]


class _MapWithTranspose(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, function: Linear, transpose: Linear) -> Tensor:
        ctx.transpose = transpose
        return function(x)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return ctx.transpose(gradient), None, None


def with_transpose(function: Linear, transpose: Linear, x: Tensor) -> Tensor:
    """``function(x)``, whose gradient is one call of ``transpose``, and not autograd's way back through its steps."""
    return _MapWithTranspose.apply(x, function, transpose) if needs_gradient(x) and is_plain(x) else function(x)
