"""Statistics with no classifier."""

from eegdl.stats._permutation import anosim, permanova

__all__ = ["anosim", "permanova"]
