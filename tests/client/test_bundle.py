import numpy as np
import pytest
import torch

from eegdl import InputError
from eegdl.client import Bundle
from eegdl.nn import Decoder
from tests.helpers import KEPT_BUNDLE, eeg_like


@pytest.fixture(scope="module")
def bundle():
    return Bundle(KEPT_BUNDLE)


def test_a_format_1_bundle_still_gives_its_checkpoints_probabilities(bundle):
    x = eeg_like(5, len(bundle.channels), bundle.n_times)
    with torch.no_grad():
        np.testing.assert_allclose(bundle.predict_proba(x), Decoder.load(KEPT_BUNDLE)(x), atol=1e-4)
    assert bundle.metadata["simulated"]
    assert bundle.metadata["scores"]["auc"]["value"] > 0.5


def test_channels_are_found_by_name_and_offsets_do_not_matter(bundle):
    x = eeg_like(2, 3, len(bundle.channels), bundle.n_times).numpy()
    names = ["ECG", *(f"EEG {name.upper()}-Ref" for name in bundle.channels[::-1])]
    other = np.concatenate([np.full_like(x[:, :, :1], np.nan), x[:, :, ::-1] + 6e4], 2)
    np.testing.assert_allclose(bundle.predict_proba(other, names, sfreq=256.02), bundle.predict_proba(x), atol=1e-6)
    assert bundle.predict_proba(x[0, 0]).shape == (2,)
    assert bundle.predict_proba(x[0, :0]).shape == (0, 2)


def test_wrong_windows_are_refused(bundle):
    x, names = np.ones((2, len(bundle.channels), bundle.n_times)), list(bundle.channels)
    with pytest.raises(InputError, match=f"no channel {names[0]}"):
        bundle.predict_proba(x[:, 1:], names[1:])
    with pytest.raises(InputError, match="at 250 Hz, and the model takes 256"):
        bundle.predict_proba(x, sfreq=250)
    with pytest.raises(InputError, match=f"{bundle.n_times} samples"):
        bundle.predict_proba(x[..., 1:])
    x[1, 1, 7] = np.nan
    with pytest.raises(InputError, match=f"Window 1 has NaN .* {names[1]}"):
        bundle.predict_proba(x)


def flipped(model):
    middle = len(model) // 2
    return model[:middle] + bytes([model[middle] ^ 1]) + model[middle + 1 :]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (flipped, "does not match its checksum"),
        (lambda model: model[:-20], "damaged"),
        (lambda model: model[:1000], "cut off"),
        (lambda model: b"", "no eegdl bundle"),
        (lambda model: model.replace(b'{"format": 1', b'{"format": 5'), "format 5.* upgrade"),
    ],
)
def test_a_damaged_or_newer_bundle_is_refused(tmp_path, change, message):
    (tmp_path / "model.onnx").write_bytes(change((KEPT_BUNDLE / "model.onnx").read_bytes()))
    with pytest.raises(InputError, match=message):
        Bundle(tmp_path)
