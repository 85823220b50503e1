"""Running an exported bundle. It needs NumPy and ONNX Runtime, pylsl for live use, and no torch.

Start at `Bundle`, which scores windows. Live, `lsl` pulls chunks of signal, and `stream_decoder` has `stream_buffer`
cut them into windows. `decisions` turns those into events with a trained model, and `learner` with no labels. This
package is copied whole into each bundle's ``client.pyz``.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from eegdl.client.bundle import Bundle
    from eegdl.client.session import Session

__all__ = ["Bundle", "Session"]


def __getattr__(name: str) -> Any:
    """Import a public name when it is first used, so that ``--help`` does not wait for NumPy."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"eegdl.client.{name.lower()}"), name)
