"""A recursive filter as matrix products.

The signal is cut into blocks. Within a block the output is linear in the block's samples and in the filter's state
at its start, and those states follow from one another by a linear recurrence, itself solved by matrix products. So
nothing loops over time, the values are those of the recursion, and autograd reaches the signal and the coefficients.

Signals and states are row vectors: one step is ``y = state @ c + x d`` and ``state = state @ a + x b``.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

BLOCK = 64  # Samples in a block.
GROUP = 8  # Blocks whose states one product solves.


class System(NamedTuple):
    """A cascade of second-order sections in state-space form, in float64."""

    a: Tensor
    b: Tensor
    c: Tensor
    d: Tensor
    steady: Tensor  # The state that a constant input of 1 settles in.
    from_scipy: Tensor  # Maps SciPy's ``zi``, flattened, to this state.
    to_scipy: Tensor


def state_space(sos: Tensor) -> System:
    """Realise ``(sections, 6)`` in a basis that float32 can hold.

    SciPy's two delay values of a section nearly cancel when its poles are close to 1. Shearing them by the real part
    of the poles gives the coupled form, where they do not. Each is then scaled to the size that a signal gives it.
    """
    sos = sos / sos[:, 3:4]
    n_states = 2 * len(sos)
    eye = torch.eye(n_states, dtype=sos.dtype, device=sos.device)
    c = sos.new_zeros(n_states)
    d = sos.new_ones(())
    level = sos.new_ones(())
    columns = []
    b = []
    steady = []
    shear = torch.zeros_like(eye)
    for i, (b0, b1, b2, _, a1, a2) in enumerate(sos):
        first = eye[2 * i]
        second = eye[2 * i + 1]
        real = -a1 / 2
        into_first = b1 - a1 * b0
        into_second = b2 - a2 * b0 + real * into_first
        columns += [
            real * first + second + into_first * c,
            (real * real - a2) * first + real * second + into_second * c,
        ]
        b += [into_first * d, into_second * d]
        gain = (b0 + b1 + b2) / (1 + a1 + a2)
        steady += [level * (gain - b0), level * (b2 - a2 * gain + real * (gain - b0))]
        shear = shear + real * first.outer(second)
        c = first + b0 * c
        d = b0 * d
        level = level * gain
    a = torch.stack(columns, 1)
    into = torch.stack(b)
    size = (into.detach() @ powers(a.detach(), BLOCK)).norm(dim=0)
    size = size.masked_fill(size == 0, 1)
    return System(
        a=a * size[:, None] / size,
        b=into / size,
        c=c * size,
        d=d,
        steady=torch.stack(steady) / size,
        from_scipy=(eye + shear) / size,
        to_scipy=(eye - shear) * size[:, None],
    )


def powers(a: Tensor, highest: int) -> Tensor:
    """``a`` to the powers 0 to ``highest``, stacked."""
    stack = torch.eye(len(a), dtype=a.dtype, device=a.device)[None]
    square = a
    while len(stack) <= highest:
        stack = torch.cat([stack, stack[: highest + 1 - len(stack)] @ square])
        square = square @ square
    return stack


def _toeplitz(lags: Tensor) -> Tensor:
    """The upper triangular matrix with ``out[i, j] = lags[j - i]``."""
    index = torch.arange(len(lags), device=lags.device)
    return torch.cat([lags, torch.zeros_like(lags)])[index - index[:, None]]


def block_matrices(system: System, length: int) -> list[Tensor]:
    """A block's matrices, for ``length`` samples: samples → output, state → output, samples → state, state → state."""
    steps = powers(system.a, length)
    free = (steps[:-1] @ system.c).T
    impulse = torch.cat([system.d[None], system.b @ free[:, :-1]])
    return [_toeplitz(impulse), free, (system.b @ steps[:-1]).flip(0), steps[-1]]


def scan_matrices(step: Tensor, count: int) -> list[Tensor]:
    """The matrices with which `scan` solves ``count`` steps of ``state = state @ step + input``."""
    group = count if count <= 2 * GROUP else GROUP
    steps = powers(step, group)
    within = _toeplitz(steps[:-1]).transpose(1, 2).reshape(group * len(step), -1)
    if group == count:
        return [within]
    across = steps[1:].transpose(0, 1).flatten(1)
    return [within, across, *scan_matrices(steps[-1], -(-count // group))]


def scan(inputs: Tensor, matrices: list[Tensor]) -> Tensor:
    """Solve ``out[:, k] = out[:, k - 1] @ step + inputs[:, k]``, for ``(rows, count, states)``."""
    _, count, n_states = inputs.shape
    if len(matrices) == 1:
        return (inputs.flatten(1) @ matrices[0]).unflatten(1, (count, n_states))
    within, across, *deeper = matrices
    if count % GROUP:
        inputs = pad(inputs, (0, 0, 0, -count % GROUP))
    local = inputs.flatten(1).unflatten(1, (-1, GROUP * n_states)) @ within
    entering = pad(scan(local[..., -n_states:], deeper)[:, :-1], (0, 0, 1, 0))
    out = torch.addmm(local.flatten(0, 1), entering.flatten(0, 1), across)
    return out.view(-1, local.shape[1] * GROUP, n_states)[:, :count]


def state_bases(sos: Tensor) -> list[Tensor]:
    """The maps from SciPy's state to the one used here, and back."""
    system = state_space(sos)
    return [system.from_scipy, system.to_scipy]


def causal_design(sos: Tensor, length: int) -> list[Tensor]:
    """The matrices of `causal` for signals of ``length`` samples."""
    system = state_space(sos)
    count = -(-length // BLOCK)
    direct, free, drive, step = block_matrices(system, BLOCK)
    _, _, last_drive, last_step = block_matrices(system, length - (count - 1) * BLOCK)
    return [direct, free, drive, torch.cat([last_drive, last_step]), *scan_matrices(step, count)]


def causal(x: Tensor, state: Tensor | None, design: list[Tensor]) -> tuple[Tensor, Tensor]:
    """Filter ``(rows, time)`` from ``(rows, states)`` or from rest; return the output and the final state."""
    direct, free, drive, leaving, *scanner = design
    length = x.shape[1]
    padded = pad(x, (0, -length % BLOCK)) if length % BLOCK else x
    blocks = padded.unflatten(1, (-1, BLOCK))
    driven = (blocks @ drive)[:, :-1]
    inputs = pad(driven, (0, 0, 1, 0)) if state is None else torch.cat([state[:, None], driven], 1)
    states = scan(inputs, scanner)
    y = torch.addmm(blocks.flatten(0, 1) @ direct, states.flatten(0, 1), free)
    final = torch.cat([x[:, (blocks.shape[1] - 1) * BLOCK :], states[:, -1]], 1) @ leaving
    return y.view(-1, blocks.shape[1] * BLOCK)[:, :length], final


def zero_phase_design(sos: Tensor, length: int) -> list[Tensor]:
    """The matrices of `zero_phase` for ``length`` samples, a multiple of the block."""
    system = state_space(sos)
    direct, free, drive, step = block_matrices(system, BLOCK)
    back = torch.cat([drive.flip(0), pad(system.steady[None], (0, 0, BLOCK - 1, 0))], 1)
    n_states = len(step)
    return [
        system.steady,
        torch.cat([drive, direct @ back[:, :n_states]], 1),
        free @ back[:, :n_states],
        torch.cat([direct, free]) @ back[:, n_states:],
        direct @ direct.T,
        torch.cat([free @ direct.T, free.flip(1)]),
        *scan_matrices(step, length // BLOCK),
    ]


def zero_phase(x: Tensor, design: list[Tensor]) -> Tensor:
    """Filter ``(rows, time)`` forwards and then backwards, each from the steady state of its first sample.

    The forward output is never formed: both passes are one product with the samples and one with both states.
    """
    steady, drive, cross, turn, direct, free, *scanner = design
    n_states = len(steady)
    blocks = x.unflatten(1, (-1, BLOCK))
    driven = blocks @ drive
    forward = scan(torch.cat([x[:, :1, None] * steady, driven[:, :-1, :n_states]], 1), scanner)
    start = torch.cat([blocks[:, -1], forward[:, -1]], 1) @ turn
    returning = driven[..., n_states:] + forward @ cross
    backward = scan(torch.cat([returning[:, 1:], start[:, None]], 1).flip(1), scanner).flip(1)
    states = torch.cat([forward, backward], 2)
    return torch.addmm(blocks.flatten(0, 1) @ direct, states.flatten(0, 1), free).view(x.shape)
