"""Training a decoder with Lightning.

`DecoderModule` and `WindowsDataModule` work in any ``Trainer``. `fit.fit_decoder` puts them into one for a fold of a
run, with early stopping, calibration and resuming. `DecoderClassifier` and `fit_recordings` call that from Python.
"""

from eegdl.training.augmentation import FrequencyMask, Gain, Mixup, Noise, Recombine, TimeMask
from eegdl.training.datamodule import WindowsDataModule
from eegdl.training.estimator import DecoderClassifier, fit_recordings
from eegdl.training.module import DecoderModule

__all__ = [
    "DecoderClassifier",
    "DecoderModule",
    "FrequencyMask",
    "Gain",
    "Mixup",
    "Noise",
    "Recombine",
    "TimeMask",
    "WindowsDataModule",
    "fit_recordings",
]
