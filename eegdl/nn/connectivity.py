"""The stage that turns signals into graphs."""

import itertools
import logging
import math
from collections.abc import Sequence

import torch
from torch import Tensor

from eegdl.descriptions import Graphs, Signal
from eegdl.errors import InputError
from eegdl.functional import gate_edges
from eegdl.functional.connectivity import by_measure, check_measures
from eegdl.functional.connectivity_measures import Measures
from eegdl.functional.filter_design import Band, band_name, check_bands
from eegdl.functional.surrogates import chance, check_surrogates
from eegdl.nn.parameters import Bands, BandStage

log = logging.getLogger(__name__)

_HIGHEST = 0.475  # Of the sampling rate.


def _clipped(bands: Sequence[Band], sfreq: float) -> list[Band]:
    check_bands(bands, math.inf)
    top = _HIGHEST * sfreq
    kept = list[Band]()
    for band in bands:
        low, high = band
        if (low or 0) >= 0.9 * top:
            log.warning(f"The band {band_name(band)} is left out, as the signal is sampled at {sfreq:g} Hz.")
        elif high is not None and high >= sfreq / 2:
            log.warning(f"The band {band_name(band)} ends at {top:g} Hz, as the signal is sampled at {sfreq:g} Hz.")
            kept.append((low, top))
        else:
            kept.append(band)
    return kept or list(bands)


class BandConnectivity(BandStage):
    """One graph over the channels for each measure and band. The margins are filtered, then left out.

    Maps ``(channels, time)`` to ``(measures × bands, channels, channels)``. `eegdl.functional.plv` and its neighbours
    define the measures, and name their papers.

    Args:
        bands: Pairs of edges in Hz.
        measures: Among ``plv``, ``envelope_correlation``, ``coherence``, ``pli`` and ``wpli``.
        order: That of the Butterworth design, as in SciPy.
        learnable: Train the band edges.
        surrogates: ``shift`` or ``shuffle``, to zero the edges under each window's `surrogate_threshold`.
        n_surrogates: The fewest surrogate values to draw for it.
        percentile: Which percentile of them it is.
        softness: Fade edges out over about this range around it, so that rounding cannot tip one.
        clip: Cut bands off just under the Nyquist frequency, with a notice, in place of refusing them.
    """

    def __init__(
        self,
        bands: Sequence[Band],
        measures: Sequence[str] = ("plv",),
        order: int = 4,
        learnable: bool = False,
        surrogates: str | None = None,
        n_surrogates: int = 1000,
        percentile: float = 99.0,
        softness: float = 0.0,
        clip: bool = False,
    ) -> None:
        super().__init__()
        self.bands = bands
        self.measures = measures
        self.order = order
        self.learnable = learnable
        self.surrogates = surrogates
        self.n_surrogates = n_surrogates
        self.percentile = percentile
        self.softness = softness
        self.clip = clip

    def describe(self, signal: Signal) -> Graphs:
        if len(signal.channels) < 2:
            raise InputError("Connectivity needs at least two channels.")
        check_measures(self.measures)
        if self.surrogates is not None:
            check_surrogates(self.surrogates, self.n_surrogates, self.percentile)
        bands = _clipped(self.bands, signal.sfreq) if self.clip else self.bands
        self.edges = Bands(bands, signal.sfreq, self.order, self.learnable)
        self._span = signal.span()
        layers = tuple(f"{measure}:{band}" for measure, band in itertools.product(self.measures, self.edges.labels))
        return Graphs(layers, tuple(signal.channels))

    def _graph(self, signal: Measures, name: str, n_channels: int) -> Tensor:
        graph = getattr(signal, name)()[:, :n_channels, :n_channels]
        if self.surrogates is None:
            return graph
        with torch.no_grad():
            threshold = chance(signal, name, n_channels, self.surrogates, self.n_surrogates, self.percentile, 0)
        return gate_edges(graph, threshold[:, None, None], self.softness)

    def transform(self, x: Tensor) -> Tensor:
        arguments = x, self.input.sfreq, self.edges(), self.measures, self.order, self._span
        return by_measure(*arguments, self._graph, thinning=self.surrogates != "shuffle").flatten(-4, -3)
