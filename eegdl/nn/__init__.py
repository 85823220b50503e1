"""Stages, heads, and the decoder that joins them into one module."""

from eegdl.nn._connectivity import BandConnectivity, Edges
from eegdl.nn._decoder import Decoder
from eegdl.nn._descriptions import Features, Graphs, Signal
from eegdl.nn._filters import Butterworth
from eegdl.nn._heads import MLP
from eegdl.nn._scaling import Standardize, Whiten, ZScore
from eegdl.nn._signal import BaselineCorrect, Crop, Rereference, Resample
from eegdl.nn._stage import Head, Stage
from eegdl.nn._wavelets import WaveletDenoise, WaveletTransform

__all__ = [
    "MLP",
    "BandConnectivity",
    "BaselineCorrect",
    "Butterworth",
    "Crop",
    "Decoder",
    "Edges",
    "Features",
    "Graphs",
    "Head",
    "Rereference",
    "Resample",
    "Signal",
    "Stage",
    "Standardize",
    "WaveletDenoise",
    "WaveletTransform",
    "Whiten",
    "ZScore",
]
