"""Stages that turn signals into graphs, and graphs into features."""

from collections.abc import Sequence

import torch
from torch import Tensor

from eegdl._errors import InputError, check_choice
from eegdl.functional import band_connectivity
from eegdl.functional._connectivity import MEASURES
from eegdl.functional._design import Band, band_name, butterworth
from eegdl.nn._descriptions import Features, Graphs, Signal
from eegdl.nn._stage import Stage


class BandConnectivity(Stage):
    """One graph over the channels for each measure and band. The margins are filtered, then left out."""

    def __init__(self, bands: Sequence[Band], measures: Sequence[str] = ("plv",), order: int = 4) -> None:
        super().__init__()
        self.bands, self.measures, self.order = bands, measures, order

    def describe(self, signal: Signal) -> Graphs:
        if len(signal.channels) < 2:
            raise InputError("Connectivity needs at least two channels.")
        for band in self.bands:
            butterworth(band, signal.sfreq, self.order)
        for measure in self.measures:
            check_choice("connectivity measure", measure, MEASURES)
        self._span = signal.span()
        layers = tuple(f"{measure}:{band_name(band)}" for measure in self.measures for band in self.bands)
        return Graphs(layers, tuple(signal.channels))

    def transform(self, x: Tensor) -> Tensor:
        graphs = band_connectivity(x, self.input.sfreq, self.bands, self.measures, self.order, span=self._span)
        return graphs.flatten(-4, -3)


class Edges(Stage):
    """The weight of each pair of nodes, once: ``(layers, pairs)``."""

    takes = (Graphs,)

    def describe(self, graphs: Graphs) -> Features:
        pairs = [(a, b) for i, a in enumerate(graphs.nodes) for b in graphs.nodes[i + 1 :]]
        names = tuple(f"{layer}@{a}~{b}" for layer in graphs.layers for a, b in pairs)
        return Features((len(graphs.layers), len(pairs)), names)

    def transform(self, x: Tensor) -> Tensor:
        n = x.shape[-1]
        rows, columns = torch.triu_indices(n, n, 1, device=x.device)
        return x.flatten(-2).index_select(-1, rows * n + columns)
