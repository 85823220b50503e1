"""Simulated sittings at a speller, as streams, for the tests of the client."""

import functools
from dataclasses import replace

import numpy as np

from eegdl.client import Bundle
from eegdl.client.chunks import Chunk
from eegdl.client.decisions import Decider
from eegdl.client.flashes import COLUMNS, OWN_LINES, OWN_SYMBOLS, ROWS, SYMBOLS
from eegdl.client.learner import Learner
from eegdl.client.stream_decoder import StreamDecoder
from eegdl.data.playback import header_of
from eegdl.datasets.simulators import SpellingPerson
from eegdl.io.arrays import annotate
from tests.helpers import KEPT_BUNDLE

PERSON = SpellingPerson(0, 0, 20.0)
CHANNELS = list(PERSON.cap.sites)
SFREQ = 256
INTERVAL = 0.175


@functools.cache
def _bundle():
    return Bundle(KEPT_BUNDLE)


def calibrated(own_grid=False, **options):
    return Decider(_bundle(), list(OWN_SYMBOLS if own_grid else SYMBOLS), **options)


def unlabelled(own_grid=False, **options):
    return Learner(None, list(OWN_SYMBOLS if own_grid else SYMBOLS), **options)


class Sitting:
    """A wearer attends to each of some `keys` in turn, or to nothing for `~`. A key that starts with # is a marker."""

    def __init__(self, keys, opener=None, own_grid=False, repetitions=6, seed=0):
        rng = np.random.default_rng(seed)
        lines = OWN_LINES if own_grid else (*ROWS, *COLUMNS)
        self.markers, self.starts, responses, time = [], [], [], 2.0
        for key in keys:
            if key.startswith("#"):
                self.markers.append((time - 1.5, key))
                continue
            self.starts.append(time)
            self.markers += [(time - 1, opener)] if opener else []
            for line in np.concatenate([rng.permutation(lines) for _ in range(repetitions)]).tolist():
                self.markers.append((time, line))
                responses.append((round(time * SFREQ), PERSON.response(rng, key in line)))
                time += INTERVAL
            self.markers += [(time, "#end")] if opener == "#letter 1" else []
            time += 4
        self.x = PERSON.cap.background(rng, PERSON.cap.times(time))
        for sample, response in responses:
            self.x[:, sample : sample + SFREQ] += response

    def span(self, start, stop=None):
        """The samples from one trial to another, or to the end. A fraction lies within a trial."""
        times = np.interp([start, stop or 0], range(len(self.starts)), self.starts)
        return slice(round((times[0] - 1) * SFREQ), stop and round((times[1] - 1) * SFREQ))

    def raw(self):
        raw = PERSON.cap.raw(np.nan_to_num(self.x))
        raw.apply_function(lambda _: 1e-6 * self.x, channel_wise=False)
        annotate(raw, [round(time * SFREQ) for time, _ in self.markers], [marker for _, marker in self.markers])
        return raw

    def events(self, decider, arrival=lambda time: time):
        """Each marker arrives with the chunk of the time that `arrival` gives for its own."""
        chunks = [Chunk(header=header_of("headset", CHANNELS, SFREQ))]
        for first in range(0, self.x.shape[1], 32):
            samples = np.arange(first, min(first + 32, self.x.shape[1]))
            chunks.append(Chunk(self.x[:, samples].T, samples / SFREQ, []))
        for time, marker in self.markers:
            index = min(1 + int(arrival(time) * SFREQ / 32), len(chunks) - 1)
            chunks[index] = replace(chunks[index], markers=[*chunks[index].markers, (time, marker)])
        return list(StreamDecoder(decider).decode(chunks))


def of_type(events, kind):
    return [event for event in events if event["type"] == kind]


def chosen(events):
    return "".join(event["symbol"] for event in of_type(events, "choice"))
