"""Running an exported bundle. It needs NumPy and ONNX Runtime, pylsl for live use, and no torch.

Start at `Bundle`, which scores windows. Live, `lsl` pulls the samples, `stream_buffer` cuts them into windows, and
`decisions` turns those into events. This package is copied whole into each bundle's ``client.pyz``.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from eegdl.client.bundle import Bundle

__all__ = ["Bundle"]


def __getattr__(name: str) -> Any:
    """`Bundle` is imported when it is asked for, so that ``--help`` does not wait for NumPy."""
    if name != "Bundle":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module("eegdl.client.bundle").Bundle
