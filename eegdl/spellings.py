"""The spellings of channels and markers that training and the client must read alike."""

import re

TARGET = "target"
NONTARGET = "nontarget"
SIGNAL_TYPES = ("eeg", "signal", "exg")  # Of LSL streams, in the order of preference. OpenViBE's is the second.
OLD_SITES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
NOT_STIMULUS = re.compile(r"#|(comment|response|syncstatus)/", re.IGNORECASE)
_REFERENCE = r"(ref\d?|le|ar|av[eg]?|average|car)"  # What a channel is measured against, if that is no electrode.
_MISSING = {"", "n/a", "#n/a", "na", "<na>", "nan", "null", "?", "-"}


def is_missing(cell: object) -> bool:
    """Whether a cell says that its value is not known, as BIDS, R, pandas and spreadsheets write that."""
    return str(cell).strip().lower() in _MISSING


def is_numbered(channel: str) -> bool:
    """Whether a channel has no name but its place in a file or stream, as ``ch3`` or ``EEG 3``."""
    return bool(re.fullmatch(r"((ch(an(nel)?)?|eeg|exg)[ ._-]*)*\d+", channel.strip().lower()))


def site_key(channel: str) -> str:
    """A channel's key: ``EEG Fp1-Ref`` and ``Fp1-Avg`` → ``fp1``, ``Fc5.`` → ``fc5``, ``T5-O1`` → ``p7-o1``."""
    bare = re.sub(rf"^eeg[ .:_-]+|[ :/_-]+{_REFERENCE}$|\.+$", "", channel.strip().lower())
    return "-".join(OLD_SITES.get(part.strip(), part.strip()) for part in bare.split("-"))


def is_averaged(channel: str) -> bool:
    """Whether a name says that its channel is measured against the common average, as ``Fp1-Avg`` does."""
    return bool(re.search(r"[ :/_-](av[eg]?|average|car)$", channel.strip().lower()))


def short(marker: str) -> str:
    """A marker as people write it: BrainVision's ``Stimulus/S  6`` is ``6``, as are ``06`` and ``6.0``."""
    match = re.fullmatch(r"(?:Stimulus/S\s*)?\+?(-?\d+)(?:[.,]0+)?", marker.strip())
    return str(int(match[1])) if match else marker.strip()


def frequency_named(name: str) -> float | None:
    """The Hz of a class or marker such as ``13``, ``8.57`` or ``17 Hz``."""
    match = re.fullmatch(r"(\d+(?:[.,]\d+)?)\s*(?:hz)?", name.strip(), re.IGNORECASE)
    return float(match[1].replace(",", ".")) if match else None


def names_of(marker: str) -> set[str]:
    """What a marker can be called: its short form and, if it joins several values as in ``7/1``, the first."""
    name = short(marker)
    return {name, short(name.partition("/")[0])} - {""} if "/" in name else {name}
