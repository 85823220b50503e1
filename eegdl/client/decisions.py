"""From windows to what a client reports: decisions, symbols, commands and alarms. Files and streams share it."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from eegdl.client.alarm import Alarm
from eegdl.client.bundle import Model
from eegdl.client.chunks import Header
from eegdl.client.control import Control
from eegdl.client.evidence import Evidence, log_ratios, pause_between_trials, shows
from eegdl.client.flashes import decoded
from eegdl.client.layout import Layout
from eegdl.client.options import CONFIDENCE
from eegdl.client.session import StreamSession
from eegdl.client.stream_buffer import Cut
from eegdl.client.transcript import Transcript, is_rest
from eegdl.client.trials import Event, TrialDecider, skipped
from eegdl.errors import InputError


class Decider(TrialDecider):
    """Scores windows with a trained model.

    Args:
        symbols: Those to choose among. By default, the ones that the model was trained with, if any.
        flashes: The symbols that each code lights up. By default, as in training.
        control: Settings of `Control`, in place of the model's own.

    Attributes:
        control: The rule for its commands, if it gives any.
    """

    def __init__(
        self,
        bundle: Model,
        symbols: Sequence[str] | None = None,
        confidence: float = CONFIDENCE,
        pause: float | None = None,
        flashes: Mapping[str, str] | None = None,
        text: Transcript | None = None,
        control: Mapping[str, float] | None = None,
    ) -> None:
        self.bundle = bundle
        metadata = bundle.metadata
        trained = metadata["choice"] or {"symbols": [], "interval": 1.0}
        self.symbols = tuple(dict.fromkeys(symbols or trained["symbols"] or "".join((flashes or {}).values())))
        if self.symbols and (len(self.symbols) < 2 or len(bundle.classes) != 2 or metadata["step"] is not None):
            raise InputError("Choosing needs two or more symbols, and a model of two classes that takes markers.")
        super().__init__(confidence, pause, text)
        self.is_choosing = bool(self.symbols)
        self.control = _control_of(bundle, control or {})
        self._interval = trained["interval"]
        self._codes = flashes or metadata.get("flashes") or {}
        self._alarm = None
        if metadata["alarm"]:
            length = metadata["window"][1] - metadata["window"][0]
            self._alarm = Alarm(metadata["step"], **metadata["alarm"], length=length)
        self._count = math.inf if metadata["average"] == "all" else metadata["average"] or 1
        self._channels: Sequence[str] | None = None  # Those of a stream, which may lack some of the model's.
        self._clear_trial()
        self.session = StreamSession(bundle)

    def windows_of(self, header: Header) -> tuple[Layout, list[int]]:
        layout, picks = self.bundle.windows_of(header)
        self._channels = layout.channels
        return layout, picks

    def refuses(self, x: NDArray[np.floating]) -> bool:
        return self.session.refuses(x, self._channels)

    def usual_pause(self) -> float:
        return pause_between_trials(self._interval)

    @property
    def needs_good_signal(self) -> bool:
        return self.is_choosing or self.control is not None

    def decide(self, cut: Cut) -> Iterator[Event]:
        yield from self._ended_events(cut.time)
        for event in super().decide(cut):
            yield event
            if self.control and event["type"] == "window":
                yield from self._command(self.control, cut.time, list(event["p"].values()))
            elif self.control and event["type"] == "skipped":
                yield from self._command(self.control, cut.time, None)

    def wait(self, now: float) -> Iterator[Event]:
        yield from super().wait(now)
        yield from self._ended_events(now)

    def interrupt(self) -> Iterator[Event]:
        if self.control and self.control.command is not None:
            yield from self._command(self.control, self._last + self.control.step, None)

    def finish(self) -> Iterator[Event]:
        yield from self.interrupt()
        yield from super().finish()
        yield from self._ended_events(math.inf)

    def _command(self, control: Control, time: float, p: Sequence[float] | None) -> Iterator[Event]:
        """Pass a window's probabilities to the control rule, and report the command. With none, it is idle."""
        if p is None:
            control.reset()
        else:
            control.add(time, p)
        smoothed = dict(zip(control.classes, control.smoothed.tolist(), strict=True))
        yield {"type": "control", "time": time, "command": control.command, "p": smoothed}

    def _ended_events(self, now: float) -> Iterator[Event]:
        if self._alarm is None:
            return
        self._alarm.wait(now)
        for event in self._alarm.ended():
            times = {"time": event.onset, "duration": event.end - event.onset, "alarm": event.alarm}
            yield {"type": "event", **times, "confidence": event.confidence}

    def _take(self, time: float, marker: str, x: NDArray[np.floating]) -> Iterator[Event]:
        total, count = self._sums.pop(marker, (np.zeros(1), 0))
        if count + 1 < self._count:
            self._sums[marker] = total + x, count + 1
        else:
            yield from self._score(time, marker, (total + x) / (count + 1))

    def _conclude_trial(self) -> Iterator[Event]:
        if self._count == math.inf:
            for marker, (total, count) in self._sums.items():
                yield from self._score(self._last, marker, total / count)
        evidence = self._evidence
        if evidence and not self._has_chosen:
            yield self._rest() if is_rest(self.symbols, evidence.posterior()) else self._best_symbol(evidence)

    def _clear_trial(self) -> None:
        self._sums: dict[str, tuple[NDArray[np.floating], int]] = {}
        self._evidence: Evidence | None = None

    def _score(self, time: float, marker: str, x: NDArray[np.floating]) -> Iterator[Event]:
        p = self.session.outputs(x, self._channels)
        classes = self.bundle.classes
        if not np.isfinite(p).all():
            yield skipped(time, marker, "overflow")
            return
        predicted = self.bundle.decisions(p).item()
        event = {"type": "window", "time": time, "marker": marker, "predicted": predicted}
        if self.bundle.task == "classification":
            event["p"] = dict(zip(classes, p.tolist(), strict=True))
        yield event
        if self._alarm and self._alarm.add(time, predicted == classes[-1], float(p[-1])):
            yield from self._ended_events(time)
            yield {"type": "alarm", "time": time, "power": self._alarm.power}
        if self.symbols:
            yield from self._weigh_flash(time, marker, p[1])

    def _weigh_flash(self, time: float, marker: str, p_target: float) -> Iterator[Event]:
        lit = shows(decoded(marker, self._codes), self.symbols)
        if self._has_chosen or not lit.any():
            return
        if self._evidence is None:
            priors = self.text.log_prior(self.symbols), self.text.log_odds_of_rest(self.symbols)
            self._evidence = Evidence(self.symbols, *priors)
            self._onset = time
        self._evidence.add(lit, weighted_ratio(self.bundle, p_target))
        if self._evidence.is_sure(self.confidence):
            yield self._best_symbol(self._evidence)

    def _best_symbol(self, evidence: Evidence) -> Event:
        chosen = self.text.select(self.symbols, evidence.posterior(attended=True), self._onset)
        return self._choice(chosen.symbol, chosen.posterior, evidence.flashes, evidence.is_sure(self.confidence))


def _control_of(model: Model, changes: Mapping[str, float]) -> Control | None:
    """The control rule of a model, with the user's changes, if there is either.

    Any classifier of sliding windows can be given a rule. A class named rest or idle is then the idle one.
    """
    metadata = model.metadata
    settings = metadata.get("control")
    if not (settings or changes):
        return None
    if metadata["step"] is None or model.task != "classification":
        raise InputError("Commands need a classifier of sliding windows, as of experiment=imagery_control.")
    idle = next((name for name in model.classes if name.lower() in ("rest", "idle")), None)
    return Control(model.classes, metadata["step"], **{"idle": idle, **(settings or {}), **changes})


def weighted_ratio(model: Model, p_target: float) -> float:
    """A flash's log-likelihood ratio of being a target, as far as the model can be believed."""
    ratio = float(log_ratios(p_target, model.metadata["priors"][1]))
    return float(model.metadata.get("evidence_weight", 1.0) * ratio)
