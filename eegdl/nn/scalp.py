"""Stages that take any electrodes, by their places on the scalp. A flat channel counts as one that is not there."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from eegdl.client.places import derivation, interpolation, usual_covariance
from eegdl.descriptions import Signal
from eegdl.electrodes import places_of
from eegdl.errors import InputError, check_count
from eegdl.functional.filter_design import band_name
from eegdl.functional.support import divide, root
from eegdl.nn.parameters import offsets
from eegdl.nn.rhythms import BandedSources
from eegdl.nn.stage import Stage

_KNOTS = 64  # The Gaussians of which a filter is made.
_LOWEST = -0.35  # Head radii above the centre: a little under the ears and the inion.
_FLAT = 1e-8  # Of the strongest channel's variance. Undoing an alignment leaves rounding in a channel that is flat.


def _is_live(x: Tensor) -> Tensor:
    """Which channels are not flat, ``(..., channels)``, in windows with no offset."""
    powers = torch.linalg.vector_norm(x.detach(), dim=-1).square()
    return powers > _FLAT * powers.amax(-1, keepdim=True)


def _knots() -> np.ndarray:
    """Points that are spread evenly over the scalp, along a Fibonacci spiral."""
    steps = np.arange(_KNOTS) + 0.5
    heights = 1 - (1 - _LOWEST) * steps / _KNOTS
    angles = math.pi * (1 + math.sqrt(5)) * steps
    radii = np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])


class ScalpFilters(BandedSources):
    """Trained spatial filters that are smooth functions of the place on the scalp, and so serve any electrodes.

    Each filter is a sum of Gaussians. It is sampled at the channels that a window has, and scaled to norm 1 there, so
    that aligned channels give sources of one size on any headset. Maps ``(channels, time)`` to ``(sources, time)``.

    Args:
        sites: The 10-05 names of the places at which the filters start.
        bands: Pairs of frequencies in Hz. Each site has a source in each band, which is a Gaussian with these two
            one standard deviation from its centre. In training, each source's band moves on its own.
        width: The standard deviation of a Gaussian on the scalp, in head radii.
    """

    takes_any_channels = True
    start: Tensor
    basis: Tensor

    def __init__(self, sites: Sequence[str], bands: Sequence[Sequence[float]], width: float = 0.35) -> None:
        super().__init__()
        self.sites = sites
        self.bands = bands
        self.width = width

    def describe(self, signal: Signal) -> Signal:
        if isinstance(self.sites, str) or not self.sites or not self.width > 0:
            raise InputError("It needs a list of sites, such as [C3, C4], and a width above 0.")
        points, sums = derivation(signal.places)

        def sampled(centres: np.ndarray) -> Tensor:
            distances = np.linalg.norm(centres[:, None] - points, axis=-1)
            return torch.tensor(np.exp(-0.5 * (distances / self.width) ** 2) @ sums.T).float()

        centres, site_sums = derivation(places_of(self.sites, {}))
        start = torch.tensor(site_sums).float() @ sampled(centres)
        self.register_buffer("start", start.repeat(len(self.bands), 1), persistent=False)
        self.register_buffer("basis", sampled(_knots()), persistent=False)
        self.changes = offsets(len(self.start), _KNOTS)
        self._start_bands(self.bands, len(self.sites), signal.sfreq, learnable=True)
        sources = itertools.product(self.bands, self.sites)
        return replace(signal, channels=[f"{band_name(band)}@around {site}" for band, site in sources])

    def transform(self, x: Tensor) -> Tensor:
        filters = (self.start + self.changes @ self.basis).to(x.dtype)
        live = _is_live(x).to(x.dtype)
        sampled = filters * live[..., None, :]
        return self._filtered(divide(sampled, root(sampled.square().sum(-1, keepdim=True))) @ x)


class Interpolate(Stage):
    """Estimate other channels by spherical splines, for a model of a fixed montage. Bipolar ones are derived.

    Maps ``(channels, time)`` to ``(other channels, time)``.

    Args:
        channels: Their 10-05 names, or pairs such as ``Fp1-F7``.
    """

    matrix: Tensor

    def __init__(self, channels: Sequence[str]) -> None:
        super().__init__()
        self.channels = channels

    def describe(self, signal: Signal) -> Signal:
        if isinstance(self.channels, str) or not self.channels:
            raise InputError("It needs a list of channels, such as [Cz, Fp1-F7].")
        matrix = interpolation(places_of(self.channels, signal.positions or {}), signal.places)
        self.register_buffer("matrix", torch.tensor(matrix).float(), persistent=False)
        return replace(signal, channels=self.channels)

    def transform(self, x: Tensor) -> Tensor:
        return self.matrix.to(x.dtype) @ x


class RandomChannels(Stage):
    """In training only, keep a random subset of the channels, as a smaller headset would. The others become flat.

    Each batch draws one for each montage in it, and all sizes are equally likely on a log scale. It keeps the shape
    ``(channels, time)``.

    Args:
        fewest: The size of the smallest subset.
        aligned: Whether the windows are aligned. A subset is then mixed as if it had been aligned alone, on the guess
            that near electrodes see nearly the same.
    """

    random = True

    def __init__(self, fewest: int = 3, aligned: bool = False) -> None:
        super().__init__()
        self.fewest = fewest
        self.aligned = aligned

    def describe(self, signal: Signal) -> Signal:
        check_count("fewest", self.fewest)
        self._covariance = torch.tensor(usual_covariance(signal.places)) if self.aligned else None
        return signal

    def _mixing(self, live: Tensor) -> Tensor:
        """The ``(channels, channels)`` matrix of a random subset of the live channels."""
        own = live.nonzero()[:, 0]
        size = self.fewest * ((len(own) + 1) / self.fewest) ** float(torch.rand(()))
        kept = torch.randperm(len(own))[: max(self.fewest, int(size))]
        block = torch.eye(len(own), dtype=torch.float64)[kept]
        if self._covariance is not None and len(own):
            covariance = self._covariance[own][:, own]
            block = _power(covariance[kept][:, kept], -0.5) @ _power(covariance, 0.5)[kept]
        matrix = torch.zeros(len(live), len(live), dtype=torch.float64)
        matrix[own[kept, None], own] = block
        return matrix

    def transform(self, x: Tensor) -> Tensor:
        if not self.training:
            return x
        montages, of_window = _is_live(x).reshape(-1, x.shape[-2]).cpu().unique(dim=0, return_inverse=True)
        matrices = torch.stack([self._mixing(live) for live in montages]).to(x)
        return matrices[of_window.to(x.device)].reshape(*x.shape[:-1], -1) @ x


def _power(matrix: Tensor, exponent: float) -> Tensor:
    """A power of a covariance, which bipolar channels in a loop leave singular."""
    values, vectors = torch.linalg.eigh(matrix)
    return vectors * values.clamp_min(1e-6) ** exponent @ vectors.T
