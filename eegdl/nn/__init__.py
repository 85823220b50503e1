"""Stages, heads, and the decoder that joins them into one module."""

from eegdl.nn._branches import Branches
from eegdl.nn._connectivity import BandConnectivity
from eegdl.nn._covariance import Covariance, TangentSpace
from eegdl.nn._decoder import Decoder
from eegdl.nn._descriptions import Features, Graphs, Signal
from eegdl.nn._discriminant import Discriminant
from eegdl.nn._features import BandPower, ERPFeatures, Spectrum, Variance
from eegdl.nn._filters import FIR, Butterworth, FilterBank, Notch, Tikhonov
from eegdl.nn._graphs import Edges, GraphMeasures, Threshold
from eegdl.nn._heads import MLP, Ensemble
from eegdl.nn._ica import ICA
from eegdl.nn._network import Network
from eegdl.nn._scaling import Standardize, Whiten, ZScore
from eegdl.nn._selection import Pick, Select
from eegdl.nn._signal import Augment, BaselineCorrect, Crop, Rereference, Resample
from eegdl.nn._spatial import CSP, Align, XdawnCovariance
from eegdl.nn._stage import Head, Stage
from eegdl.nn._templates import TemplateCorrelation
from eegdl.nn._wavelets import Morlet, WaveletDenoise, WaveletTransform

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
    "Covariance",
    "Crop",
    "Decoder",
    "Discriminant",
    "ERPFeatures",
    "Edges",
    "Ensemble",
    "Features",
    "FilterBank",
    "GraphMeasures",
    "Graphs",
    "Head",
    "Morlet",
    "Network",
    "Notch",
    "Pick",
    "Rereference",
    "Resample",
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
