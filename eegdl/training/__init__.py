"""Training a decoder with Lightning.

`DecoderModule` and `WindowsDataModule` work in any ``Trainer``. `fit.fit_decoder` puts them into one for a fold of a
run, with early stopping, calibration and resuming. `DecoderClassifier` and `fit_recordings` call that from Python.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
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


def __getattr__(name: str) -> Any:
    """Lightning takes seconds to import, and what only computes features does not need it."""
    for module in ("augmentation", "datamodule", "module", "estimator") if name in __all__ else ():
        names = vars(importlib.import_module(f"{__name__}.{module}"))
        if name in names:
            return names[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*globals(), *__all__]
