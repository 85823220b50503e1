"""Training a decoder with Lightning.

`DecoderModule` and `WindowsDataModule` work in any ``Trainer``. `fit.fit_decoder` puts them into one for a fold of a
run, with early stopping, calibration and resuming. The estimators of `eegdl.api` are offered here too.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from eegdl.api.estimators import DecoderClassifier, DecoderRegressor, fit_recordings
    from eegdl.training.augmentation import FrequencyMask, Gain, Mirror, Mixup, Noise, Recombine, TimeMask
    from eegdl.training.datamodule import WindowsDataModule
    from eegdl.training.module import DecoderModule

__all__ = [
    "DecoderClassifier",
    "DecoderModule",
    "DecoderRegressor",
    "FrequencyMask",
    "Gain",
    "Mirror",
    "Mixup",
    "Noise",
    "Recombine",
    "TimeMask",
    "WindowsDataModule",
    "fit_recordings",
]


def __getattr__(name: str) -> Any:
    """Import a public name when it is first used. Lightning takes seconds, and computing features needs none."""
    modules = ("training.augmentation", "training.datamodule", "training.module", "api.estimators")
    for module in modules if name in __all__ else ():
        names = vars(importlib.import_module(f"eegdl.{module}"))
        if name in names:
            return names[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*globals(), *__all__]
