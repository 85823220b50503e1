"""Which channels are EEG, by their names and by what they hold. Files and live streams share these rules."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from eegdl.client.stamps import Array
from eegdl.spellings import is_numbered, site_key

FEWEST_SAMPLES = 50  # By which a channel's content can be judged.
FEW_VALUES = 16
HELD_VALUES = 256  # As many may be codes too, if they seldom change.

_SITE = re.compile(r"(fp|af+p?|f+[ct]*|[fc]?c+p*|t+p*|p+o*|o+i?|[in])(z|\d{1,2}h?)(-.*)?|[am][12](-.*)?")
_NOT_EEG = {
    "eog": r"eog|^(eeg )?(loc|roc|e[12](?=[-:](m|a)[12]))\b|(?<![a-z])eye",
    "ecg": r"(?<![a-z])e[ck]g",
    "emg": r"emg|(?<![a-z])(chin|[lr]?leg|tib(ialis)?|submental|mentalis)(?![a-z])|^[lr]at$",
    "stim": r"^(status|markers?|sti ?\d+|(tri?g(gers?)?|stim(ulus)?)[ _]?\d*)$",
    "misc": (
        r"(?<![a-z])(aux|resp|gyr|acc(el\w*)?(?![a-w])|counter|photic|spo2|gsr|temp|batt|interpolate|time|vns|ear[lr]\b)"
        r"|(?<![a-z])(pulse|pleth|sao2|(air|nasal|c)?flow|nasal|cannula|therm|thor|chest|abd|effort|snor|position|body"
        r"|event|marker|valid|impedance|light|sound|magnet|quat|packet|package|sequence|(ppg|eda|imu|rssi)(?![a-z]))"
        r"|^(mic|hr|bat|dt|cnt|seq|yaw|pitch|roll|(mag|rot)[ _.-]?[xyz]|sample[ _]?(index|number|count))$"
        r"|^(exg|erg)\d$|^(raw_cq|[ce]q[_.]|(mot|pm|pow)\.)|^[-. ]*(-\d+)?$"
    ),
}
_GRAVITIES = (1.0, 9.81)  # In g, and in m/s².

IsSite = Callable[[str], bool]


def is_named_as_site(name: str) -> bool:
    """Whether a name is built as those of the 10-05 system are. The client has no list of them."""
    return bool(_SITE.fullmatch(site_key(name)))


def kind_from_name(name: str) -> str | None:
    """MNE's channel type for a name that is plainly not scalp EEG, else ``None``."""
    if set(site_key(name).split("-")) == {"a1", "a2"}:
        return "misc"
    return next((kind for kind, pattern in _NOT_EEG.items() if re.search(pattern, name, re.IGNORECASE)), None)


def strangers_among(names: Sequence[str], is_site: IsSite) -> list[str]:
    """The names that are no place on the scalp, if three quarters of all are."""
    strangers = [name for name in names if not is_site(name)]
    return strangers if 4 * len(strangers) <= len(names) else []


def counts(values: Array) -> bool:
    """Whether values go up by equal steps, but for some jumps, as a counter's do. Of several rows, whether most do."""
    steps = np.diff(values)
    if not steps.size:
        return False
    usual = np.median(steps, -1, keepdims=True)
    is_usual = (usual > 0) & np.isclose(steps, usual, rtol=1e-3, atol=0)
    return bool(np.mean(is_usual.mean(-1) >= 0.8) > 0.5)


def _is_clock(pieces: Array) -> bool:
    """Whether a channel counts, or never falls and keeps rising."""
    steps = np.diff(pieces)
    keeps_rising = (steps >= 0).all() and (steps > 0).any(1).mean() > 0.9
    return bool(keeps_rising or counts(pieces))


def _is_held(pieces: Array) -> bool:
    return bool((np.diff(pieces) != 0).mean() < 0.1)


def _has_few_values(pieces: Array) -> bool:
    most = HELD_VALUES if _is_held(pieces) else min(FEW_VALUES, pieces.shape[1] / 4)
    return len(np.unique(pieces)) <= most


def _feels_gravity(axes: Sequence[Array]) -> bool:
    """Whether three channels are a vector whose length is the earth's pull, as an accelerometer's are."""
    lengths = np.linalg.norm(axes, axis=0)
    return any((np.abs(lengths / gravity - 1) < 0.1).mean() > 0.8 for gravity in _GRAVITIES)


def _is_unicorn(channels: Sequence[Array]) -> bool:
    """Whether 14 signals are followed by a battery's level, a counter and a flag, as in g.tec's Unicorn."""
    if not 17 <= len(channels) <= 19:
        return False
    battery, counter, flag = channels[14:17]
    return (np.diff(battery) > 0).mean() < 0.1 and _is_clock(counter) and _has_few_values(flag)


def _motion_sensors(pieces: Mapping[str, Array], is_site: IsSite) -> list[str]:
    """An accelerometer's axes. Behind the EEG, it is the first of a headset's other sensors, which all go with it."""
    names = list(pieces)
    channels = list(pieces.values())
    starts = (i for i in range(len(names) - 2) if _feels_gravity(channels[i : i + 3]))
    first = 8 if _is_unicorn(channels) else next(starts, None)
    if first is None:
        return []
    follows_eeg = not all(_is_clock(channel) or _has_few_values(channel) for channel in channels[:first])
    return [name for name in names[first : None if follows_eeg else first + 3] if not is_site(name)]


def no_eeg_by_content(pieces: Mapping[str, Array], is_site: IsSite, count_values: Callable[[str], int]) -> list[str]:
    """The channels that count, keep time, hold a few values or sense motion, if others are EEG.

    One with few values is a dead or quiet electrode if it has an electrode's name, or lies between two that are alive.

    Args:
        pieces: Some stretches of each channel, ``(stretches, time)`` in microvolts.
        count_values: Gives the number of different values in all of a channel, as far as codes can have them.
    """
    names = list(pieces)
    sensors = [name for name in names if _is_clock(pieces[name])] + _motion_sensors(pieces, is_site)
    sizes = {name: count_values(name) for name in names if _has_few_values(pieces[name])}
    sparse = [name for name, size in sizes.items() if size <= HELD_VALUES]
    alive = [i for i, name in enumerate(names) if name not in sensors + sparse]
    if not alive:
        return []
    usual_size = np.median([len(np.unique(pieces[names[i]])) for i in alive])

    def is_electrode(name: str) -> bool:
        is_held = _is_held(pieces[name])
        is_coarse = not is_held and sizes[name] > usual_size / 2  # Such a converter gives all channels few values.
        is_quiet = sizes[name] == 1 or (is_numbered(name) and not is_held)
        is_among_others = alive[0] < names.index(name) < alive[-1] and is_quiet
        return is_site(name) or is_coarse or is_among_others

    return [name for name in names if name in sensors or (name in sparse and not is_electrode(name))]
