"""Stages, heads, and the decoder that joins them into one module.

Start at `Decoder`, and at `Stage` to write a stage. A stage is built from a description of its input (`Signal`,
`Features` or `Graphs`) and describes its output, so no shape is ever typed. Shapes in these docstrings are those of
one window; every stage takes any leading axes.
"""

from eegdl.descriptions import Features, Graphs, Signal
from eegdl.nn.branches import Branches
from eegdl.nn.connectivity import BandConnectivity
from eegdl.nn.covariance import Covariance, TangentSpace
from eegdl.nn.decoder import Decoder
from eegdl.nn.discriminant import Discriminant
from eegdl.nn.features import BandPower, ChannelQuantiles, ERPFeatures, Spectrum, Variance
from eegdl.nn.filters import FIR, Butterworth, FilterBank, Notch, Tikhonov
from eegdl.nn.flicker import FilterBankCCA, FlickerBands, FlickerResponse, FlickerSources
from eegdl.nn.graphs import Edges, GraphMeasures, Threshold
from eegdl.nn.heads import MLP, Ensemble
from eegdl.nn.ica import ICA
from eegdl.nn.network import Network
from eegdl.nn.rhythms import Rhythms
from eegdl.nn.scaling import Scale, Standardize, Whiten, ZScore
from eegdl.nn.scalp import Interpolate, RandomChannels, ScalpFilters
from eegdl.nn.selection import Pick, Select
from eegdl.nn.signal import Augment, BaselineCorrect, Crop, Rereference, Resample
from eegdl.nn.spatial import CSP, Align, XdawnCovariance
from eegdl.nn.stage import Head, Stage
from eegdl.nn.templates import TemplateCorrelation
from eegdl.nn.wavelets import Morlet, WaveletDenoise, WaveletTransform

__all__ = [
    "CSP",
    "FIR",
    "ICA",
    "MLP",
    "Align",
    "Augment",
    "BandConnectivity",
    "BandPower",
    "BaselineCorrect",
    "Branches",
    "Butterworth",
    "ChannelQuantiles",
    "Covariance",
    "Crop",
    "Decoder",
    "Discriminant",
    "ERPFeatures",
    "Edges",
    "Ensemble",
    "Features",
    "FilterBank",
    "FilterBankCCA",
    "FlickerBands",
    "FlickerResponse",
    "FlickerSources",
    "GraphMeasures",
    "Graphs",
    "Head",
    "Interpolate",
    "Morlet",
    "Network",
    "Notch",
    "Pick",
    "RandomChannels",
    "Rereference",
    "Resample",
    "Rhythms",
    "Scale",
    "ScalpFilters",
    "Select",
    "Signal",
    "Spectrum",
    "Stage",
    "Standardize",
    "TangentSpace",
    "TemplateCorrelation",
    "Threshold",
    "Tikhonov",
    "Variance",
    "WaveletDenoise",
    "WaveletTransform",
    "Whiten",
    "XdawnCovariance",
    "ZScore",
]
