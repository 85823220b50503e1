"""Signal operations on tensors: batched, differentiable, and on the device of their input.

Signals are ``(..., channels, time)``. Results are float32, or float64 for a float64 input, under autocast too.

Start at `filters`, `wavelets`, `spectra`, `connectivity` or `graphs`. The modules that they import hold the fast
methods, and `support` what all share. The stages of `eegdl.nn` are thin modules over these functions.
"""

from eegdl.functional.connectivity import (
    band_connectivity,
    coherence,
    envelope_correlation,
    pli,
    plv,
    plv_across_trials,
    wpli,
)
from eegdl.functional.convolution import fir_filter, hilbert, morlet, tikhonov_smooth
from eegdl.functional.covariances import covariance, tangent_space
from eegdl.functional.erp import erp_features
from eegdl.functional.filter_design import butter_sos
from eegdl.functional.filters import filter_bank, notch, sosfilt, sosfiltfilt
from eegdl.functional.graphs import (
    characteristic_path_length,
    clustering_coefficient,
    gate_edges,
    global_efficiency,
    node_degree,
    node_strength,
    shortest_paths,
    small_worldness,
)
from eegdl.functional.spectra import band_power, welch
from eegdl.functional.surrogates import surrogate_threshold
from eegdl.functional.wavelets import soft_threshold, wavedec, waverec

__all__ = [
    "band_connectivity",
    "band_power",
    "butter_sos",
    "characteristic_path_length",
    "clustering_coefficient",
    "coherence",
    "covariance",
    "envelope_correlation",
    "erp_features",
    "filter_bank",
    "fir_filter",
    "gate_edges",
    "global_efficiency",
    "hilbert",
    "morlet",
    "node_degree",
    "node_strength",
    "notch",
    "pli",
    "plv",
    "plv_across_trials",
    "shortest_paths",
    "small_worldness",
    "soft_threshold",
    "sosfilt",
    "sosfiltfilt",
    "surrogate_threshold",
    "tangent_space",
    "tikhonov_smooth",
    "wavedec",
    "waverec",
    "welch",
    "wpli",
]
