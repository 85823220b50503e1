"""Statistics with no classifier."""

from eegdl.stats._bands import band_signals
from eegdl.stats._longitudinal import fit_longitudinal
from eegdl.stats._network import fit_network, learn_structure
from eegdl.stats._permutation import anosim, permanova
from eegdl.stats._tikhonov import l_curve, tikhonov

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
