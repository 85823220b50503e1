"""Sources of rhythms, each with its own place and its own band."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace

import torch
from torch import Tensor

from eegdl.descriptions import Signal
from eegdl.errors import InputError, check_count
from eegdl.functional import covariance
from eegdl.functional.filter_design import band_name, check_bands
from eegdl.functional.support import quick_length
from eegdl.nn.class_means import ClassMeans
from eegdl.nn.parameters import Ordered, Positive, offsets
from eegdl.nn.spatial import changed_filters, common_spatial_patterns
from eegdl.nn.stage import Accumulating, Stage


class BandedSources(Stage):
    """A stage whose sources each have a Gaussian band, with no delay. Its `describe` calls `_start_bands`."""

    def _start_bands(self, bands: Sequence[Sequence[float]], count: int, sfreq: float, learnable: bool) -> None:
        """Start ``count`` sources in each band."""
        check_bands(bands, sfreq)
        if any(None in band for band in bands):
            raise InputError("It needs both edges of every band.")
        self._first_sources = {band_name(band): i * count for i, band in enumerate(bands)}
        edges = [band for band in bands for _ in range(count)]
        self.centres = Ordered([[(low + high) / 2] for low, high in edges], sfreq / 2, learnable)
        self.widths = Positive("A band's width", [(high - low) / 2 for low, high in edges], learnable)

    def _responses(self, frequencies: Tensor) -> Tensor:
        """The gains ``(sources, frequencies)``. The exponent is held above the denormal numbers, which stall a CPU."""
        distances = (frequencies - self.centres()) / self.widths()[:, None]
        return (-0.5 * distances.square()).clamp_min(-30).exp()

    def _filtered(self, x: Tensor, sources: int | slice = slice(None)) -> Tensor:
        length = quick_length(x.shape[-1])
        frequencies = torch.arange(length // 2 + 1, dtype=torch.float64, device=x.device) * self.input.sfreq / length
        spectrum = torch.fft.rfft(x, length) * self._responses(frequencies)[sources].to(x.dtype)
        return torch.fft.irfft(spectrum, length)[..., : x.shape[-1]]

    def _gains(self, frequencies: Tensor) -> dict[str, Tensor]:
        """The gains of each band's first source."""
        responses = self._responses(frequencies)
        return {name: responses[source] for name, source in self._first_sources.items()}


class Rhythms(BandedSources, Accumulating):
    """Sources that each have a spatial filter and a Gaussian band, with no delay.

    They start as filter-bank CSP (Ang et al. 2008). In training, each source's band moves on its own. The channels are
    mixed first, so the cost hardly grows with their number. Maps ``(channels, time)`` to ``(sources, time)``.

    Args:
        bands: Pairs of frequencies in Hz, one standard deviation under and over each band's centre.
        components: The number of sources that start in each band, at most one for each channel.
        shrinkage: Of the covariances from which the spatial filters start, from above 0 to 1.
        learnable: Train the spatial filters, and each band's centre and width.
    """

    filters: Tensor

    def __init__(
        self, bands: Sequence[Sequence[float]], components: int = 4, shrinkage: float = 0.05, learnable: bool = False
    ) -> None:
        super().__init__()
        self.bands = bands
        self.components = components
        self.shrinkage = shrinkage
        self.learnable = learnable

    def describe(self, signal: Signal) -> Signal:
        check_count("components", self.components)
        if not 0 < self.shrinkage <= 1:
            raise InputError("It needs a shrinkage above 0 and at most 1.")
        self._count = min(self.components, len(signal.channels))
        self._start_bands(self.bands, self._count, signal.sfreq, self.learnable)
        self.register_buffer("filters", torch.eye(self._count, len(signal.channels)).repeat(len(self.bands), 1))
        if self.learnable:
            self.changes = offsets(*self.filters.shape)
        sources = itertools.product(self.bands, range(self._count))
        return replace(signal, channels=[f"{band_name(band)}@source{i + 1}" for band, i in sources])

    @torch.no_grad()
    def _accumulate(self, batches: Iterable[tuple[Tensor, Tensor]]) -> None:
        covariances = ClassMeans()
        span = self.input.span()
        for x, y in batches:
            bands = (self._filtered(x, source)[..., span] for source in range(0, len(self.filters), self._count))
            covariances.add(torch.stack([covariance(band.double(), self.shrinkage) for band in bands], 1), y)
        by_band = covariances.means.transpose(0, 1)
        self.filters.copy_(torch.cat([common_spatial_patterns(means, self._count) for means in by_band]))

    def transform(self, x: Tensor) -> Tensor:
        filters = self.filters.to(x.dtype)
        if self.learnable:
            filters = changed_filters(filters, self.changes)
        return self._filtered(filters @ x)
