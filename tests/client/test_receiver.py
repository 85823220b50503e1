"""The thread that empties an inlet, on a stand-in that counts its samples."""

import time
import weakref
from contextlib import suppress

import numpy as np
import pytest

from eegdl.client.receiver import Receiver


class Counter:
    """Gives ten samples at each pull, and fails at its end."""

    def __init__(self, end):
        self.count, self.end = 0, end

    def pull_chunk(self, *_, **__):
        if self.count == self.end:
            raise OSError("It has ended.")
        self.count += 10
        stamps = np.arange(self.count - 10, self.count)
        return stamps[:, None], stamps


def test_a_full_receiver_leaves_samples_in_the_inlet_and_an_error_comes_after_them_all():
    inlet = Counter(end=200)
    receiver = Receiver(inlet, room=50)
    while inlet.count < 50:
        time.sleep(0.01)
    time.sleep(0.2)
    assert inlet.count == 50
    stamps = []

    def pull_all():
        while True:
            stamps.extend(receiver.pull(0.01)[1])

    with pytest.raises(OSError, match="It has ended"):
        pull_all()
    assert stamps == list(range(200))


def test_a_closed_receiver_lets_go_of_an_inlet_that_has_failed():
    receiver = Receiver(Counter(end=0), room=50)
    inlet = weakref.ref(receiver.inlet)
    with suppress(OSError):
        while True:
            receiver.pull(0.01)
    receiver.close()
    assert inlet() is None
