"""Statistics with no classifier."""

from eegdl.stats.bands import band_signals
from eegdl.stats.bayes_network import fit_network, learn_structure
from eegdl.stats.longitudinal import fit_longitudinal
from eegdl.stats.permutation import anosim, permanova
from eegdl.stats.regularisation import l_curve, tikhonov

__all__ = [
    "anosim",
    "band_signals",
    "fit_longitudinal",
    "fit_network",
    "l_curve",
    "learn_structure",
    "permanova",
    "tikhonov",
]
