"""Channel names: their canonical spelling, which are not EEG, and where they lie on the scalp."""

import functools
import re
from collections.abc import Sequence

import mne

from eegdl.client._names import OLD_SITES, site_key

_MONTAGE = "colin27_1005"
_NOT_EEG = {
    "eog": r"eog",
    "ecg": r"(?<![a-z])e[ck]g",
    "emg": r"emg",
    "stim": r"^(status|trig(ger)?|markers?|sti ?\d+)$",
    "misc": (
        r"(?<![a-z])(aux|resp|gyro|acc(el\w*)?(?![a-w])|counter|photic|spo2|gsr|temp|batt|interpolated|time|vns|ear[lr]\b)"
        r"|^(exg|erg)\d$|^(raw_cq|[ce]q[_.]|(mot|pm|pow)\.)|^[-. ]*(-\d+)?$"
    ),
}


@functools.cache
def _sites() -> dict[str, str]:
    names = mne.channels.make_standard_montage(_MONTAGE).ch_names
    return {name.lower(): name for name in names if name.lower() not in OLD_SITES}


def canonical(name: str) -> str:
    """``EEG Fp1-Ref`` → ``Fp1``, ``Fc5.`` → ``FC5``, ``T5`` → ``P7``. Other names only lose surrounding space."""
    sites = [_sites().get(part, "") for part in site_key(name).split("-")]
    return "-".join(sites) if all(sites) else name.strip()


def is_site(name: str) -> bool:
    """Whether a name is that of a standard place on the scalp, or of a pair of them."""
    return all(part in _sites() for part in canonical(name).lower().split("-"))


def kind_from_name(name: str) -> str | None:
    """MNE's channel type for a name that is plainly not scalp EEG, else ``None``."""
    if set(canonical(name).split("-")) == {"A1", "A2"}:
        return "misc"
    return next((kind for kind, pattern in _NOT_EEG.items() if re.search(pattern, name, re.IGNORECASE)), None)


def scalp_info(channels: Sequence[str]) -> mne.Info | None:
    """The positions of those channels that have a standard site, if there are enough for a scalp map."""
    placed = [name for name in channels if _sites().get(name.lower()) == name]
    if len(placed) < 4:
        return None
    return mne.create_info(placed, 1.0, "eeg").set_montage(_MONTAGE, verbose="error")
