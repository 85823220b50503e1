"""Channel names: their canonical spelling, which are not EEG, and where they lie on the scalp."""

import functools
import re
from collections.abc import Sequence

import mne
import numpy as np
from numpy.typing import NDArray

from eegdl.spellings import OLD_SITES, site_key

_MONTAGE = "colin27_1005"
_NOT_EEG = {
    "eog": r"eog|^(eeg )?(loc|roc|e[12](?=[-:](m|a)[12]))\b|(?<![a-z])eye",
    "ecg": r"(?<![a-z])e[ck]g",
    "emg": r"emg|(?<![a-z])(chin|[lr]?leg|tib(ialis)?|submental|mentalis)(?![a-z])|^[lr]at$",
    "stim": r"^(status|trig(ger)?|markers?|sti ?\d+)$",
    "misc": (
        r"(?<![a-z])(aux|resp|gyro|acc(el\w*)?(?![a-w])|counter|photic|spo2|gsr|temp|batt|interpolated|time|vns|ear[lr]\b)"
        r"|(?<![a-z])(pulse|pleth|sao2|(air|nasal|c)?flow|nasal|cannula|therm|thor|chest|abd|effort|snor|position|body"
        r"|event|marker|valid|impedance|light|sound|(ppg|eda)(?![a-z]))|^(mic|hr)$"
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


@functools.cache
def _positions() -> dict[str, NDArray[np.float64]]:
    """Each site's direction from the centre of the sphere that fits the head, on which Fpz, T7 and Oz are level."""
    points = mne.channels.make_standard_montage(_MONTAGE).get_positions()["ch_pos"]
    centre = np.mean([points[name] for name in ("Fpz", "Oz", "T7", "T8")], 0)
    right = points["T8"] - points["T7"]
    front = points["Fpz"] - points["Oz"]
    axes = np.linalg.inv([right / 2, front / 2, points["Cz"] - centre])
    return {name: (point - centre) @ axes for name, point in points.items()}


def scalp_places(channels: Sequence[str]) -> dict[str, NDArray[np.float64]]:
    """Where channels lie seen from above, (right, front), with Cz at 0 and Fpz at 1. A pair lies at its midpoint."""
    places: dict[str, NDArray[np.float64]] = {}
    for name in filter(is_site, channels):
        x, y, z = np.sum([_positions()[site] for site in canonical(name).split("-")], 0)
        radius = np.hypot(x, y)
        angle_from_cz = np.arctan2(radius, z)
        place = np.array([x, y]) * angle_from_cz / (np.pi / 2) / max(radius, 1e-9)
        if not any(np.allclose(place, other) for other in places.values()):
            places[name] = place
    return places
