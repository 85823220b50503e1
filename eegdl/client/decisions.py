"""From windows to what a client reports: decisions, chosen symbols and alarms. Files and streams share it."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegdl.client.alarm import Alarm
from eegdl.client.bundle import Bundle
from eegdl.client.evidence import Evidence, log_ratios, pause_between_trials, shows
from eegdl.client.options import CONFIDENCE
from eegdl.client.session import Session
from eegdl.client.stream_buffer import Cut
from eegdl.errors import InputError

Event = dict[str, Any]


class Decider:
    """Scores windows in time order.

    Args:
        symbols: Those to choose among. By default, the ones that the model was trained with, if any.
        confidence: The posterior at which a symbol is chosen before its trial ends.
        pause: Seconds with no flash after which a trial has ended. A marker that starts with ``#`` ends one too.
    """

    def __init__(
        self,
        bundle: Bundle,
        symbols: Sequence[str] | None = None,
        confidence: float = CONFIDENCE,
        pause: float | None = None,
    ) -> None:
        self.bundle = bundle
        self.confidence = confidence
        metadata = bundle.metadata
        trained = metadata["choice"] or {"symbols": [], "interval": 1.0}
        self.symbols = list(dict.fromkeys(symbols or trained["symbols"]))
        self.pause = pause_between_trials(trained["interval"]) if pause is None else pause
        if self.symbols and (len(self.symbols) < 2 or len(bundle.classes) != 2 or metadata["step"] is not None):
            raise InputError("Choosing needs two or more symbols, and a model of two classes that takes markers.")
        if not (0 < confidence <= 1 and self.pause > 0):
            raise InputError("--confidence is a probability above 0, such as 0.99, and --pause a time above 0.")
        self._alarm = metadata["alarm"] and Alarm(metadata["step"], **metadata["alarm"])
        self._count = math.inf if metadata["average"] == "all" else metadata["average"] or 1
        self._sums: dict[str, tuple[NDArray[np.floating], int]] = {}
        self._evidence: Evidence | None = Evidence(self.symbols)  # None from a choice to the end of its trial.
        self._last = -math.inf
        self.start_recording()

    def start_recording(self) -> None:
        """Alignment starts anew, as it does for each recording in training."""
        self._session = Session(self.bundle)

    def decide(self, cut: Cut) -> Iterator[Event]:
        yield from self.wait(cut.time)
        if cut.x is None and cut.problem is None:
            if cut.marker.startswith("#"):
                yield from self.end_trial()
            return
        self._last = max(self._last, cut.time)
        if cut.x is None:
            yield {"type": "skipped", "time": cut.time, "marker": cut.marker, "reason": cut.problem}
            return
        total, count = self._sums.pop(cut.marker, (np.zeros(1), 0))
        if count + 1 < self._count:
            self._sums[cut.marker] = total + cut.x, count + 1
        else:
            yield from self._score(cut.time, cut.marker, (total + cut.x) / (count + 1))

    def wait(self, now: float) -> Iterator[Event]:
        """Let time pass. A clock that steps back by more than the pause ends a trial too."""
        if self.symbols and abs(now - self._last) > self.pause:
            yield from self.end_trial()

    def end_trial(self) -> Iterator[Event]:
        sums = self._sums
        self._sums = {}
        for marker, (total, count) in sums.items():
            if self._count == math.inf:
                yield from self._score(self._last, marker, total / count)
        if self._evidence is not None and self._evidence.flashes:
            yield self._choice(self._evidence)
        self._evidence = Evidence(self.symbols)
        self._last = -math.inf

    def _score(self, time: float, marker: str, x: NDArray[np.floating]) -> Iterator[Event]:
        p = self.bundle.outputs(self._session.align(x))
        classes = self.bundle.classes
        if not np.isfinite(p).all():
            yield {"type": "skipped", "time": time, "marker": marker, "reason": "overflow"}
            return
        predicted = self.bundle.decisions(p).item()
        event = {"type": "window", "time": time, "marker": marker, "predicted": predicted}
        if self.bundle.task == "classification":
            event["p"] = dict(zip(classes, p.tolist(), strict=True))
        yield event
        if self._alarm and self._alarm.add(time, predicted == classes[-1]):
            yield {"type": "alarm", "time": time, "power": self._alarm.power}
        if self.symbols:
            yield from self._weigh_flash(marker, p[1])

    def _weigh_flash(self, marker: str, p_target: float) -> Iterator[Event]:
        metadata = self.bundle.metadata
        codes = metadata.get("flashes") or {}
        lit = shows(codes.get(marker.partition("/")[0], marker), self.symbols)
        if self._evidence is None or not lit.any():
            return
        ratio = float(log_ratios(p_target, metadata["priors"][1]))
        self._evidence.add(lit, metadata.get("evidence_weight", 1.0) * ratio)
        if self._evidence.is_sure(self.confidence):
            yield self._choice(self._evidence)
            self._evidence = None

    def _choice(self, evidence: Evidence) -> Event:
        symbol, posterior = evidence.best()
        return {
            "type": "choice",
            "time": self._last,
            "symbol": symbol,
            "posterior": posterior,
            "flashes": evidence.flashes,
            "sure": evidence.is_sure(self.confidence),
        }
