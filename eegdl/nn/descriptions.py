"""Pickled estimators look for the descriptions here."""

from eegdl.descriptions import Features, Graphs, Signal

__all__ = ["Features", "Graphs", "Signal"]
