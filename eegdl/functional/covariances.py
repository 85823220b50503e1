"""Covariance matrices, and their tangent space."""

import math
from collections.abc import Callable
from numbers import Real

import torch
from torch import Tensor

from eegdl.errors import InputError
from eegdl.functional.kernels.dispatch import FEWEST_VALUES, attempt
from eegdl.functional.linear_maps import with_transpose
from eegdl.functional.precision import full_precision
from eegdl.functional.support import (
    centre,
    constants,
    divide,
    in_chunks,
    is_concrete,
    is_plain,
    is_plain_cpu,
    needs_gradient,
    with_gradient_of,
)

Function = Callable[[Tensor], Tensor]

_MOST_AT_ONCE = 1 << 14  # Matrices. cuSOLVER is reported to fail above about twice as many.
_MOST_FOR_JACOBI = 20  # Rows.
_MOST_ROWS = 128  # For any kernel.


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


def eigh(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """Eigenvalues and vectors as ``torch.linalg.eigh`` gives them, in batches that cuSOLVER takes."""
    if not is_concrete(matrices) or math.prod(matrices.shape[:-2]) <= _MOST_AT_ONCE:
        return tuple(torch.linalg.eigh(matrices))
    values, vectors = zip(*map(torch.linalg.eigh, matrices.flatten(0, -3).split(_MOST_AT_ONCE)), strict=True)
    return torch.cat(values).view(matrices.shape[:-1]), torch.cat(vectors).view(matrices.shape)


def _symmetric(matrices: Tensor) -> Tensor:
    return (matrices + matrices.mT) / 2


def _eigen(matrices: Tensor, resolution: float) -> tuple[Tensor, Tensor]:
    """The eigenvalues and vectors of the symmetric part. At float32's ``resolution``, the vectors may be float32."""
    is_worthwhile = is_plain_cpu(matrices) and matrices.numel() >= FEWEST_VALUES and matrices.shape[-1] <= _MOST_ROWS
    if is_worthwhile and resolution >= torch.finfo(torch.float32).eps and matrices.dtype == torch.float64:
        items = matrices.reshape(-1, *matrices.shape[-2:]).contiguous()
        name = "cpu_eigen" if matrices.shape[-1] <= _MOST_FOR_JACOBI else "cpu_tridiagonal"
        solved = attempt(name, lambda kernel: kernel.decompose(items))
        if solved:
            values, vectors, is_wrong = solved
            if is_wrong.any():
                values[is_wrong], exact = eigh(_symmetric(items[is_wrong]))
                vectors[is_wrong] = exact.float()
            return values.view(matrices.shape[:-1]), vectors.view(matrices.shape)
    return eigh(_symmetric(matrices))


def _of_matrix(matrices: Tensor, function: Function, derivative: Function, resolution: float) -> Tensor:
    """A function of symmetric matrices, applied to their eigenvalues.

    Autograd through ``eigh`` divides by the gaps between eigenvalues, and fails where two are equal. The derivative of
    the whole function needs only its divided differences (Daleckii and Krein), which stay finite. Eigenvalues under
    ``resolution`` of the largest are rounding noise: they are raised to that, and pass no gradient.
    """
    values, vectors = _eigen(matrices.detach(), resolution)
    floor = resolution * values[..., -1:].masked_fill(values[..., -1:] <= 0, 1)
    raised = values.maximum(floor)
    mapped = function(raised)

    result = vectors * mapped[..., None, :].to(vectors.dtype) @ vectors.mT
    if not needs_gradient(matrices):
        return result

    slopes = derivative(raised) * (values > floor)
    gaps = values[..., None] - values[..., None, :]
    close = gaps.abs() <= 1e-6 * raised[..., None].maximum(raised[..., None, :])
    differences = (mapped[..., None] - mapped[..., None, :]) / gaps.masked_fill(close, 1)
    differences = torch.where(close, (slopes[..., None] + slopes[..., None, :]) / 2, differences).to(vectors.dtype)

    def change(step: Tensor) -> Tensor:
        """The change of the result, to first order. This map is its own transpose."""
        return vectors @ (differences * (vectors.mT @ _symmetric(step.to(vectors.dtype)) @ vectors)) @ vectors.mT

    if is_plain(matrices):
        return with_transpose(lambda _: result.clone(), change, matrices)
    return with_gradient_of(result, lambda: change(matrices), matrices)


@torch.overrides.wrap_torch_function(lambda matrices, resolution: (matrices,))  # So that export can replace it.
def logarithm(matrices: Tensor, resolution: float) -> Tensor:
    return _of_matrix(matrices, torch.log, torch.reciprocal, resolution)


def riemannian_mean(matrices: Tensor, resolution: float = 1e-300) -> Tensor:
    """The Riemannian mean of float64 ``(items, n, n)`` of full rank, by gradient descent (Congedo et al. 2017).

    The steps have the lengths of Barzilai and Borwein. With the ``resolution`` of float32, a kernel takes the
    logarithms, and the mean is as exact as that.
    """

    def applied(function: Function, symmetric: Tensor) -> Tensor:
        values, vectors = eigh(symmetric)
        return vectors * function(values)[..., None, :] @ vectors.mT

    # The mean is kept as a matrix that whitens it. Moving that carries the last gradient along, to compare with.
    whiten = applied(torch.rsqrt, matrices.mean(0))
    step = 1.0
    previous = None
    for _ in range(50):
        gradient = logarithm(whiten @ matrices @ whiten.mT, resolution).double().mean(0)
        if previous is not None:
            change = previous - gradient
            step = min(1.0, max(0.02, step * float((previous * change).sum() / change.square().sum())))
        whiten = applied(torch.exp, -step / 2 * gradient) @ whiten
        if gradient.norm() <= max(1e-8, 100 * resolution):
            break
        previous = gradient
    return applied(torch.reciprocal, whiten.mT @ whiten)


def inverse_root(matrices: Tensor, iterations: int) -> Tensor:
    """The inverse square root of positive definite matrices, by the iteration of Newton and Schulz.

    It is products alone, so its gradient is stable and it exports. Each iteration reaches eigenvalues that are smaller
    by a factor of 2.25, beside the matrix's norm.
    """
    eye = torch.eye(matrices.shape[-1], dtype=matrices.dtype, device=matrices.device)
    norm = matrices.square().sum((-2, -1), keepdim=True).sqrt()
    square_root = matrices / norm
    step = inverse = 1.5 * eye - 0.5 * square_root
    for _ in range(iterations - 1):
        square_root = square_root @ step
        step = torch.sub(1.5 * eye, inverse @ square_root, alpha=0.5)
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

    Example:
        >>> import torch
        >>> from eegdl.functional import covariance, tangent_space
        >>> tangent_space(covariance(torch.randn(16, 8, 256))).shape
        torch.Size([16, 36])
    """
    if covariances.ndim < 2 or covariances.shape[-1] != covariances.shape[-2]:
        raise InputError(f"Covariances have the shape (..., n, n), not {tuple(covariances.shape)}.")
    matrices = covariances.double()
    resolution = torch.finfo(covariances.dtype).eps
    if reference is not None:
        whiten = _of_matrix(reference.double(), torch.rsqrt, lambda values: -0.5 * values**-1.5, resolution)
        matrices = whiten.double() @ matrices @ whiten.double()
    index, weights = constants(covariances, _upper, covariances.shape[-1])
    logarithms = logarithm(matrices, resolution).to(covariances.dtype)
    return logarithms.flatten(-2).index_select(-1, index) * weights
