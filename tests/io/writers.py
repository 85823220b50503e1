"""Small files in the formats of other programs, written field by field from their specifications."""

import struct

import numpy as np


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(0, 14, shape).round(1)


def pulses(length, codes, width=1):
    """A code for each sample, from `{sample: code}`."""
    values = np.zeros(length)
    for sample, code in codes.items():
        values[sample : sample + width] = code
    return values


def write_signals(path, signals, seconds, units=None, version="0", start="00.00.00", records=None):
    """EDF or BDF with records of a second, in which each signal has a rate of its own, and a step is one unit."""
    is_bdf = path.suffix == ".bdf"
    limit = 1 << (23 if is_bdf else 15)
    n = len(signals)
    fields = [("\xffBIOSEMI" if is_bdf else version, 8), ("X", 80), ("X", 80), ("01.01.20", 8), (start, 8)]
    fields += [(256 * (n + 1), 8), ("", 44), (records or seconds, 8), (1, 8), (n, 4)]
    fields += [(name, 16) for name in signals] + [("", 80)] * n
    fields += [((units or {}).get(name, "uV"), 8) for name in signals]
    for field in [(-limit, 8), (limit - 1, 8), (-limit, 8), (limit - 1, 8), ("", 80)]:
        fields += [field] * n
    fields += [(len(values) // seconds, 8) for values in signals.values()] + [("", 32)] * n
    samples = np.hstack([np.round(values).reshape(seconds, -1) for values in signals.values()]).astype("<i4")
    content = samples.reshape(-1, 1).view(np.uint8)[:, : 3 if is_bdf else 2].tobytes()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes("".join(str(value).ljust(width) for value, width in fields).encode("latin-1") + content)
    return path


def write_rows(path, rows, delimiter=","):
    path.write_text("".join(delimiter.join(map(str, row)) + "\n" for row in rows))
    return path


def stream(name, kind, rate, samples, stamps, labels=(), channel_kind="", source=""):
    is_text = isinstance(samples[0][0], str | bytes)
    channels = "".join(f"<channel><label>{label}</label><type>{channel_kind}</type></channel>" for label in labels)
    header = (
        f"<info><name>{name}</name><type>{kind}</type><source_id>{source}</source_id>"
        f"<channel_count>{len(samples[0])}</channel_count><nominal_srate>{rate}</nominal_srate>"
        f"<channel_format>{'string' if is_text else 'double64'}</channel_format>"
        f"<desc><channels>{channels}</channels></desc></info>"
    )
    body = b"\x04" + struct.pack("<I", len(stamps))
    for sample, stamp in zip(samples, stamps, strict=True):
        body += b"\x08" + struct.pack("<d", stamp)
        texts = [value.encode() if isinstance(value, str) else value for value in sample] if is_text else []
        body += b"".join(bytes([1, len(text)]) + text for text in texts) or np.array(sample, "<f8").tobytes()
    return header.encode(), body


def write_xdf(path, *streams):
    def chunk(tag, content):
        return b"\x04" + struct.pack("<IH", len(content) + 2, tag) + content

    content = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    for number, (header, body) in enumerate(streams, 1):
        content += chunk(2, struct.pack("<I", number) + header) + chunk(3, struct.pack("<I", number) + body)
    path.write_bytes(content)
    return path


def eeg_of(raw):
    """The EEG's names, and its microvolts."""
    eeg = raw.copy().pick("eeg")
    return eeg.ch_names, 1e6 * eeg.get_data()


def unicorn_channels(length, gravity=1.0):
    """8 of EEG, three axes each of acceleration and of rotation, a battery's level, a counter and a flag."""
    rng = np.random.default_rng(1)
    acceleration = gravity * np.array([[0.1], [0.95], [-0.3]]) + rng.normal(0, 0.01, (3, length))
    rest = [np.full(length, 93.33), 1 + np.arange(length), np.ones(length)]
    return np.vstack([noise(8, length) + 2e5, acceleration, rng.normal(0, 8, (3, length)), rest])
