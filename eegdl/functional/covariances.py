"""Covariance matrices, and their tangent space."""

import math
from collections.abc import Callable
from numbers import Real

import torch
from torch import Tensor

from eegdl.errors import InputError
from eegdl.functional.support import centre, constants, divide, full_precision, in_chunks, with_gradient_of

Function = Callable[[Tensor], Tensor]


def check_shrinkage(shrinkage: object) -> None:
    is_share = isinstance(shrinkage, Real) and 0 <= float(shrinkage) <= 1
    if not (is_share or isinstance(shrinkage, Tensor) or shrinkage == "oas"):
        raise InputError(f"shrinkage is a number from 0 to 1, or oas, not {shrinkage!r}.")


@full_precision
def covariance(x: Tensor, shrinkage: Tensor | float | str = 0.0) -> Tensor:
    """The covariance of the channels over time, divided by the number of samples as in scikit-learn.

    Args:
        x: Signals, ``(..., channels, time)``.
        shrinkage: How far to draw it towards the identity times its mean variance, from 0 to 1; or ``oas`` for each
            window's oracle approximating shrinkage (Chen et al. 2010). Gradients reach a tensor.

    Returns:
        ``(..., channels, channels)``.
    """
    check_shrinkage(shrinkage)
    if x.ndim < 2:
        raise InputError(f"A covariance needs (..., channels, time), not the shape {tuple(x.shape)}.")
    n_channels, length = x.shape[-2:]

    def products(windows: Tensor) -> Tensor:
        windows = centre(windows)
        return windows @ windows.mT / length

    sample = in_chunks(products, x, item_dims=2, growth=2)
    mean_variance = sample.diagonal(0, -2, -1).mean(-1)[..., None, None]
    if isinstance(shrinkage, str):
        squares = divide(sample, mean_variance).square().mean((-2, -1), keepdim=True)
        shrinkage = divide(squares + 1, (length + 1) * (squares - 1 / n_channels).clamp_min(1e-12)).clamp_max(1)
    identity = torch.eye(n_channels, dtype=x.dtype, device=x.device)
    return (1 - shrinkage) * sample + shrinkage * mean_variance * identity


def _of_matrix(matrices: Tensor, function: Function, derivative: Function, resolution: float) -> Tensor:
    """A function of symmetric matrices, applied to their eigenvalues.

    Autograd through ``eigh`` divides by the gaps between eigenvalues, and fails where two are equal. The derivative of
    the whole function needs only its divided differences (Daleckii and Krein), which stay finite. Eigenvalues under
    ``resolution`` of the largest are rounding noise: they are raised to that, and pass no gradient.
    """
    matrices = (matrices + matrices.mT) / 2
    values, vectors = torch.linalg.eigh(matrices.detach())
    floor = resolution * values[..., -1:].masked_fill(values[..., -1:] <= 0, 1)
    raised = values.maximum(floor)
    mapped = function(raised)

    def linearised() -> Tensor:
        slopes = derivative(raised) * (values > floor)
        gaps = values[..., None] - values[..., None, :]
        close = gaps.abs() <= 1e-6 * raised[..., None].maximum(raised[..., None, :])
        differences = (mapped[..., None] - mapped[..., None, :]) / gaps.masked_fill(close, 1)
        differences = torch.where(close, (slopes[..., None] + slopes[..., None, :]) / 2, differences)
        return vectors @ (differences * (vectors.mT @ matrices @ vectors)) @ vectors.mT

    return with_gradient_of(vectors * mapped[..., None, :] @ vectors.mT, linearised, matrices)


@torch.overrides.wrap_torch_function(lambda matrices, resolution: (matrices,))  # So that export can replace it.
def logarithm(matrices: Tensor, resolution: float) -> Tensor:
    return _of_matrix(matrices, torch.log, torch.reciprocal, resolution)


def inverse_root(matrices: Tensor, iterations: int) -> Tensor:
    """The inverse square root of positive definite matrices, by the iteration of Newton and Schulz.

    It is products alone, so its gradient is stable and it exports. Each iteration reaches eigenvalues that are smaller
    by a factor of 2.25, beside the matrix's norm.
    """
    eye = torch.eye(matrices.shape[-1], dtype=matrices.dtype, device=matrices.device)
    norm = matrices.square().sum((-2, -1), keepdim=True).sqrt()
    square_root = matrices / norm
    inverse = eye
    for _ in range(iterations):
        step = 1.5 * eye - 0.5 * inverse @ square_root
        square_root = square_root @ step
        inverse = step @ inverse
    return inverse / norm.sqrt()


def _upper(n: int) -> list[Tensor]:
    """The flat indices of the upper triangle, and each entry's weight."""
    rows, columns = torch.triu_indices(n, n)
    weights = torch.full((len(rows),), math.sqrt(2), dtype=torch.float64)
    return [rows * n + columns, weights.masked_fill(rows == columns, 1)]


@full_precision
def tangent_space(covariances: Tensor, reference: Tensor | None = None) -> Tensor:
    """Map covariances to the tangent space at ``reference`` (Barachant et al. 2012), as pyRiemann does.

    Gradients are exact to first order, and finite where eigenvalues are equal or 0.

    Args:
        covariances: ``(..., n, n)``.
        reference: A covariance that broadcasts against them; by default the identity.

    Returns:
        ``(..., n (n + 1) / 2)``: the upper triangle of ``log(R^-½ C R^-½)``, with √2 on the entries off the diagonal.
    """
    if covariances.ndim < 2 or covariances.shape[-1] != covariances.shape[-2]:
        raise InputError(f"Covariances have the shape (..., n, n), not {tuple(covariances.shape)}.")
    matrices = covariances.double()
    resolution = torch.finfo(covariances.dtype).eps
    if reference is not None:
        whiten = _of_matrix(reference.double(), torch.rsqrt, lambda values: -0.5 * values**-1.5, resolution)
        matrices = whiten @ matrices @ whiten
    index, weights = constants(covariances, _upper, covariances.shape[-1])
    logarithms = logarithm(matrices, resolution).to(covariances.dtype)
    return logarithms.flatten(-2).index_select(-1, index) * weights
