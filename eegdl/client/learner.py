"""Spelling with no labels: a decider that learns the person's response from the flashes alone."""

import math
from collections import Counter, deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from eegdl.client.bundle import Model, channel_indices
from eegdl.client.chunks import Header
from eegdl.client.decisions import weighted_ratio
from eegdl.client.evidence import pause_between_trials, shows
from eegdl.client.flashes import decoded, symbols_in
from eegdl.client.layout import Layout
from eegdl.client.options import CONFIDENCE
from eegdl.client.readings import Contrasts, Readings, response_prior
from eegdl.client.session import StreamSession
from eegdl.client.stamps import Array
from eegdl.client.trials import Event, TrialDecider, skipped
from eegdl.client.whitening import Downsampler, Whitener, unlabelled_layout
from eegdl.errors import InputError, listing

MEMORY = 40  # The trials that are learned from. Letters before them are final.
_FEWEST = 24  # Flashes from which the background is first estimated.
_MOST = 1000  # Flashes of a trial that are kept, should it never end.
_DOUBT = 0.5  # Of a model's worth to a new person, as a share of what it claims.


@dataclass
class _Trial:
    """Its flashes: their times, the symbols that they showed, their windows, and any model's log-likelihood ratios."""

    times: list[float] = field(default_factory=list)
    shown: list[Sequence[str]] = field(default_factory=list)
    windows: list[Array] = field(default_factory=list)
    ratios: list[float] = field(default_factory=list)

    def symbols(self) -> list[str]:
        """Its candidates, which leave out the characters of a stray marker."""
        counts = Counter(symbol for symbols in self.shown for symbol in symbols)
        usual = np.median(list(counts.values()))
        return sorted(symbol for symbol, count in counts.items() if 3 * count > usual)

    def lit(self, symbols: Sequence[str]) -> NDArray[np.bool_]:
        rows = {flash: [symbol in flash for symbol in symbols] for flash in set(self.shown)}
        return np.array([rows[flash] for flash in self.shown])


class _Features:
    """Flashes as independent features of unit noise, with the prior of a target's response in them.

    A model's ratio is one more feature, and the only one in which a response of known sign is expected. Ratios that
    are true part targets from the rest by their own variance.
    """

    def __init__(self, trials: Sequence[_Trial], times: Array) -> None:
        windows = np.array([window for trial in trials for window in trial.windows])
        self.n_flashes = len(windows)
        self._whiten = Whitener(windows)
        self._courses, variances = response_prior(times, windows.shape[-1])
        self._spread = float(np.std([ratio for trial in trials for ratio in trial.ratios]))
        claimed = min(self._spread, 3.0)
        self.means = np.append(np.zeros_like(variances), claimed)
        self.variances = np.append(variances, (_DOUBT * claimed) ** 2 + 1e-12)

    def __call__(self, trial: _Trial, start: int = 0) -> Array:
        white = self._courses.T @ self._whiten(np.array(trial.windows[start:]))
        return np.column_stack([white.reshape(len(white), -1), np.divide(trial.ratios[start:], self._spread or 1.0)])


class Learner(TrialDecider):
    """Chooses a symbol in each trial, and after each gives the text as it now reads.

    Args:
        model: One of two classes to start from. It counts for less if it turns out not to suit the person.
        symbols: Those to choose among. By default, all that the markers list.
        flashes: The symbols that each code lights up. By default, as the model was trained.
        repetitions: Use only so many flashes of each kind in a trial.
    """

    def __init__(
        self,
        model: Model | None = None,
        symbols: Sequence[str] | None = None,
        confidence: float = CONFIDENCE,
        pause: float | None = None,
        flashes: Mapping[str, str] | None = None,
        repetitions: int | None = None,
    ) -> None:
        super().__init__(confidence, pause)
        if model:
            model.check_single_responses("Spelling")
        self.text: list[str] = []
        self._model = model
        self._session = model and StreamSession(model)
        self._symbols = list(dict.fromkeys(symbols or ()))
        self._codes = flashes or (model and model.metadata.get("flashes")) or {}
        self._repetitions = repetitions or math.inf
        self._layout: Layout | None = None
        self._interval = 1.0
        self._trials: deque[_Trial] = deque(maxlen=MEMORY)
        self._to_features: _Features | None = None
        self._clear_trial()

    def windows_of(self, header: Header) -> tuple[Layout, list[int]]:
        """With no model, the first stream sets the channels and the rate."""
        if self._model:
            self._layout, picks = self._model.windows_of(header)
        elif self._layout:
            picks = channel_indices(self._layout.channels, header.channels)
        else:
            picks = header.eeg()
            self._layout = unlabelled_layout(tuple(header.channels[i] for i in picks), header.sfreq)
        self._downsample = Downsampler(self._layout)
        return self._layout, picks

    def usual_pause(self) -> float:
        return pause_between_trials(self._interval)

    def _clear_trial(self) -> None:
        self._trial = _Trial()
        self._whitened: list[Array] = []
        self._counts: Counter[str] = Counter()

    def _take(self, time: float, marker: str, x: NDArray[np.floating]) -> Iterator[Event]:
        trial = self._trial
        listed = decoded(marker, self._codes)
        self._counts[listed] += 1
        if self._symbols:
            shown = tuple(np.compress(shows(listed, self._symbols), self._symbols).tolist())
        else:
            shown = tuple(symbols_in(listed))
        if not shown or self._counts[listed] > self._repetitions or len(trial.times) >= _MOST:
            return
        ratio = 0.0
        if self._model and self._session:
            channels = self._layout.channels if self._layout else None
            if self._session.refuses(x, channels):
                yield skipped(time, marker, "scale")
                return
            ratio = weighted_ratio(self._model, self._session.outputs(x, channels)[1])
        if not math.isfinite(ratio):
            yield skipped(time, marker, "overflow")
            return
        trial.times.append(time)
        trial.shown.append(shown)
        trial.windows.append(self._downsample(np.asarray(x, np.float64)))
        trial.ratios.append(ratio)
        if len(trial.times) > 2:
            self._interval = float(np.median(np.diff(trial.times[-12:])))
        if not self._has_chosen and self.confidence < 1:
            yield from self._choose_if_sure()

    def _learn(self, unfinished: Sequence[_Trial] = ()) -> None:
        """Estimate the background anew, and read the finished trials again."""
        features = self._to_features = _Features([*self._trials, *unfinished], self._downsample.times)
        contrasts = [Contrasts.of(trial.lit(trial.symbols()), features(trial)) for trial in self._trials]
        self._readings = Readings(contrasts, features.means, features.variances)
        self._whitened = []

    def _choose_if_sure(self) -> Iterator[Event]:
        trial = self._trial
        n_flashes = len(trial.times) + sum(len(earlier.times) for earlier in self._trials)
        if n_flashes >= max(_FEWEST, 2 * self._to_features.n_flashes if self._to_features else 0):
            self._learn([trial])
        symbols = trial.symbols()
        known = self._symbols or (self._trials[-1].symbols() if self._trials else ())
        if self._to_features is None or len(symbols) < max(2, len(known)) or self._are_codes():
            return
        self._whitened += list(self._to_features(trial, len(self._whitened)))
        posterior = self._readings.posterior_of_next(Contrasts.of(trial.lit(symbols), np.array(self._whitened)))
        if posterior.max() >= self.confidence:
            yield self._choice(symbols[posterior.argmax()], float(posterior.max()), len(trial.times), True)

    def _are_codes(self) -> bool:
        """Whether the markers are numbers such as 1 to 12, whose digits would be taken for symbols."""
        numbers = [marker.partition("/")[0] for marker in self._counts]
        are_short = all(number.isdigit() and len(number) < 3 for number in numbers)
        return not self._symbols and are_short and any(len(number) == 2 for number in numbers)

    def _conclude_trial(self) -> Iterator[Event]:
        if len(set(self._trial.shown)) < 2:
            return
        if self._are_codes():
            raise InputError(
                f"The markers {listing(sorted(self._counts), 12)} do not list symbols. Say what each lights up with "
                "--flashes, such as columns_rows, or make each a symbol with --symbols."
            )
        self._trials.append(self._trial)
        self._learn()
        self.text.append("")
        first = len(self.text) - len(self._trials)
        letters = []
        for index, (trial, posterior) in enumerate(zip(self._trials, self._readings.posteriors(), strict=True), first):
            self.text[index] = trial.symbols()[posterior.argmax()]
            best = min(float(posterior.max()), 1.0)
            letters.append({"trial": index + 1, "onset": trial.times[0], "symbol": self.text[index], "posterior": best})
        if not self._has_chosen:
            is_sure = self.confidence < 1 and best >= self.confidence
            yield self._choice(self.text[-1], best, len(self._trial.times), is_sure)
        yield {"type": "text", "time": self._last, "text": "".join(self.text), "letters": letters}
