"""Differentiable EEG decoders, from raw signal to decision."""

import importlib
from typing import TYPE_CHECKING, Any

from eegdl.errors import InputError

if TYPE_CHECKING:
    from eegdl.api.comparison import Comparison, compare
    from eegdl.api.estimators import DecoderClassifier, DecoderRegressor
    from eegdl.api.functions import cross_validate, load_windows, recipe
    from eegdl.api.results import Results
    from eegdl.data.windows import Windows
    from eegdl.experiment.recipe import Recipe
    from eegdl.training.settings import Training

__all__ = [
    "Comparison",
    "DecoderClassifier",
    "DecoderRegressor",
    "InputError",
    "Recipe",
    "Results",
    "Training",
    "Windows",
    "__version__",
    "compare",
    "cross_validate",
    "load_windows",
    "recipe",
]
__version__ = "0.1.0"

_HOMES = {
    "Comparison": "api.comparison",
    "DecoderClassifier": "api.estimators",
    "DecoderRegressor": "api.estimators",
    "Recipe": "experiment.recipe",
    "Results": "api.results",
    "Training": "training.settings",
    "Windows": "data.windows",
    "compare": "api.comparison",
    "cross_validate": "api.functions",
    "load_windows": "api.functions",
    "recipe": "api.functions",
}
_PUBLIC_PACKAGES = ("baselines", "client", "functional", "io", "nn", "stats", "tasks", "templates", "training")


def __getattr__(name: str) -> Any:
    """Import a public name when it is first used. torch takes seconds to import, and a client does without it."""
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in _PUBLIC_PACKAGES:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_PUBLIC_PACKAGES]
