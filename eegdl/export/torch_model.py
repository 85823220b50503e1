"""A decoder in the place of a bundle, so that the client's code can run it with no export."""

import numpy as np
import torch
from numpy.typing import NDArray

from eegdl.client.bundle import Model
from eegdl.export.onnx_model import metadata_of
from eegdl.nn import Decoder


class TorchModel(Model):
    def __init__(self, decoder: Decoder) -> None:
        super().__init__(metadata_of(decoder))
        self._decoder = decoder.eval()

    def _run(self, windows: NDArray[np.float32]) -> NDArray[np.float32]:
        with torch.no_grad():
            return self._decoder(torch.from_numpy(windows)).numpy()
