"""Statistics with no classifier.

Each module stands alone, and takes arrays or tables. `permutation` and `groups` compare groups of people, `dynamics`
the periods around seizures, and the rest are the methods of quantitative EEG. `eegdl analyze` runs them on recordings.
"""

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
