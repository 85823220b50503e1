"""What other people's responses say about a person's own: the mean and covariance of a Gaussian prior."""

import torch
from torch import Tensor

from eegdl.descriptions import Description, Signal
from eegdl.functional.support import divide

_SPREAD = 2.0  # How much people differ, as a multiple of the mean response's own power.
_SIZE_VARIANCE = 0.25  # Of the factor by which a person's whole response is larger or smaller.
_LATENCY = 0.08  # Seconds: the standard deviation of a wave's latency between people.


def posterior_response(own: Tensor, error: Tensor, others: Tensor, description: Description) -> Tensor:
    """A person's flattened response, from their ``own`` with an ``error`` of this covariance, and from the others'."""
    mean, covariance = _wave_prior(others, description) if isinstance(description, Signal) else _feature_prior(others)
    return mean + covariance @ torch.linalg.solve(covariance + error, own - mean)


def _feature_prior(response: Tensor) -> tuple[Tensor, Tensor]:
    eye = torch.eye(len(response), dtype=response.dtype, device=response.device)
    return response, _SPREAD * response.square().mean() * eye + _SIZE_VARIANCE * torch.outer(response, response)


def _wave_prior(response: Tensor, signal: Signal) -> tuple[Tensor, Tensor]:
    """The prior of a person's response, from that of other people.

    A person's waves are like the others' at some other latency, and spread over the channels partly as theirs do.
    """
    waves = response.view(signal.shape)
    n_channels, length = signal.shape
    reach = min(round(2.5 * _LATENCY * signal.sfreq), length - 1)
    lags = torch.arange(-reach, reach + 1, dtype=waves.dtype, device=waves.device)
    chances = (-0.5 * (lags / (_LATENCY * signal.sfreq)) ** 2).softmax(0)
    shifted = torch.nn.functional.pad(waves, (reach, reach)).unfold(1, length, 1)  # (channels, lags, time)
    in_time = torch.einsum("l,clt,clu->tu", chances, shifted, shifted) / n_channels
    in_space = waves @ waves.T
    eye = torch.eye(n_channels, dtype=waves.dtype, device=waves.device)
    in_space = (divide(in_space, in_space.diagonal().mean()) + eye) / 2
    return (chances @ shifted).flatten(), _SPREAD * torch.kron(in_space.contiguous(), in_time.contiguous())
