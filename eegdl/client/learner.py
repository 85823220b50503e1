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
from eegdl.client.flashes import commands_in, decoded, symbols_in
from eegdl.client.layout import Layout
from eegdl.client.letter_prior import Symbols
from eegdl.client.options import CONFIDENCE
from eegdl.client.readings import Contrasts, Readings, response_prior, temper_of
from eegdl.client.session import StreamSession
from eegdl.client.stamps import Array
from eegdl.client.transcript import Selection, Transcript, is_rest
from eegdl.client.trials import Event, TrialDecider, skipped
from eegdl.client.whitening import Downsampler, Whitener, unlabelled_layout
from eegdl.client.wording import Wording
from eegdl.errors import InputError, listing

MEMORY = 40  # The trials that are learned from. Letters before them are final.
_FEWEST = 24  # Flashes from which the background is first estimated.
_MOST = 1000  # Flashes of a trial that are kept, should it never end.
_NEAR = 1.5  # The factor by which the size of a trial may differ from the usual one.
_DOUBT = 0.5  # Of a model's worth to a new person, as a share of what it claims.


@dataclass
class _Trial:
    """A trial's flashes: their times, their symbols, their windows, and any model's log-likelihood ratios."""

    times: list[float] = field(default_factory=list)
    shown: list[Sequence[str]] = field(default_factory=list)
    windows: list[Array] = field(default_factory=list)
    ratios: list[float] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    selection: Selection | None = None

    def size(self) -> float:
        """The usual size of the trial's samples, in the channels that are not flat."""
        windows = np.array(self.windows)
        return float(np.median(np.abs(windows[..., windows.any((0, 1))]))) if windows.any() else 0.0

    def symbols(self) -> Symbols:
        """The trial's candidate symbols, which leave out the characters of a stray marker."""
        counts = Counter(symbol for symbols in self.shown for symbol in symbols)
        usual = np.median(list(counts.values()))
        return tuple(sorted(symbol for symbol, count in counts.items() if 3 * count > usual))

    def lit(self, symbols: Sequence[str]) -> NDArray[np.bool_]:
        rows = {flash: [symbol in flash for symbol in symbols] for flash in set(self.shown)}
        return np.array([rows[flash] for flash in self.shown])


class _Features:
    """Flashes as independent features of unit noise, with the prior of a target's response in them.

    A model's ratio is one more feature, and the only one in which a response of known sign is expected. Ratios that
    are true part targets from the rest by their own variance.
    """

    def __init__(self, trials: Sequence[_Trial], times: Array) -> None:
        self._usual = float(np.median([trial.size() for trial in trials]))
        windows = np.concatenate([self._scaled(trial) for trial in trials])
        self.n_flashes = len(windows)
        self._whiten = Whitener(windows)
        self._courses, variances = response_prior(times, windows.shape[-1])
        self._spread = float(np.std([ratio for trial in trials for ratio in trial.ratios]))
        claimed = min(self._spread, 3.0)
        self.means = np.append(np.zeros_like(variances), claimed)
        self.variances = np.append(variances, (_DOUBT * claimed) ** 2 + 1e-12)

    def _scaled(self, trial: _Trial) -> Array:
        """A trial's windows, brought near the usual size, so that loud or faint noise cannot drown other trials."""
        size = trial.size()
        return np.array(trial.windows) * (np.clip(size, self._usual / _NEAR, self._usual * _NEAR) / size if size else 1)

    def contrasts(self, trial: _Trial) -> Contrasts:
        white = (self._courses.T @ self._whiten(self._scaled(trial))).reshape(len(trial.times), -1)
        features = np.column_stack([white, np.divide(trial.ratios, self._spread or 1.0)])
        return Contrasts.of(trial.lit(trial.symbols()), features)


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
        text: Transcript | None = None,
        repetitions: int | None = None,
    ) -> None:
        super().__init__(confidence, pause, text)
        if model:
            model.check_single_responses("Spelling")
        self._model = model
        self._session = model and StreamSession(model)
        self._symbols = list(dict.fromkeys(symbols or ()))
        self._codes = flashes or (model and model.metadata.get("flashes")) or {}
        self._repetitions = repetitions or math.inf
        self._layout: Layout | None = None
        self._interval = 1.0
        self._trials: deque[_Trial] = deque(maxlen=MEMORY)
        self._to_features: _Features | None = None
        self._length: int | None = 0  # That of the text for which the readings hold.
        self._clear_trial()

    def windows_of(self, header: Header) -> tuple[Layout, list[int]]:
        """The windows to cut from a stream. With no model, the first stream sets the channels and the rate."""
        if self._model:
            self._layout, picks = self._model.windows_of(header)
        elif self._layout:
            picks = channel_indices(self._layout.channels, header.channels)
        else:
            picks = header.eeg()
            self._layout = unlabelled_layout(tuple(header.channels[i] for i in picks), header.sfreq)
        self._downsample = Downsampler(self._layout)
        return self._layout, picks

    def refuses(self, x: NDArray[np.floating]) -> bool:
        return bool(self._session and self._session.refuses(x, self._layout.channels if self._layout else None))

    def usual_pause(self) -> float:
        return pause_between_trials(self._interval)

    def _clear_trial(self) -> None:
        self._trial = _Trial()

    def _reopen_trial(self) -> None:
        super()._reopen_trial()
        self._trial = self._trials.pop()

    def _take(self, time: float, marker: str, x: NDArray[np.floating]) -> Iterator[Event]:
        trial = self._trial
        listed = decoded(marker, self._codes)
        trial.counts[listed] += 1
        if self._symbols:
            shown = tuple(np.compress(shows(listed, self._symbols), self._symbols).tolist())
        else:
            shown = tuple(symbols_in(listed))
        if not shown or trial.counts[listed] > self._repetitions or len(trial.times) >= _MOST:
            return
        ratio = 0.0
        if self._model and self._session:
            channels = self._layout.channels if self._layout else None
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
        contrasts = [features.contrasts(trial) for trial in (*self._trials, *unfinished)]
        temper = temper_of(contrasts, features.variances)
        finished = contrasts[: len(self._trials)]
        self._readings = Readings(finished, features.means, features.variances, temper, self._wording())
        self._length = len(self.text.letters)

    def _wording(self) -> Wording | None:
        """The prior over the trials' letters, if there is one.

        A last trial that has given nothing yet counts as a letter, unless the wearer has paused.
        """
        text = self.text
        if text.prior is None:
            return None
        selections = [trial.selection for trial in self._trials]
        n_kept = sum(selection.is_kept for selection in selections if selection)
        are_kept = [selection.is_kept if selection else not text.is_paused for selection in selections]
        symbols = [trial.symbols() for trial in self._trials]
        return Wording(text.prior, text.word(len(text.letters) - n_kept), symbols, are_kept)

    def _posterior(self) -> Array:
        """The posterior of each symbol of the unfinished trial, given the finished ones."""
        assert self._to_features is not None
        symbols = self._trial.symbols()
        words = self._readings.words
        rows = {word: self.text.log_prior(symbols, word) for word in set(words)}
        priors = np.array([rows[word] for word in words]), self.text.log_odds_of_rest(symbols)
        return self._readings.posterior_of_next(self._to_features.contrasts(self._trial), *priors)

    def _choose_if_sure(self) -> Iterator[Event]:
        trial = self._trial
        n_flashes = len(trial.times) + sum(len(earlier.times) for earlier in self._trials)
        has_doubled = n_flashes >= max(_FEWEST, 2 * self._to_features.n_flashes if self._to_features else 0)
        if has_doubled or (self._to_features and self._length != len(self.text.letters)):
            self._learn([trial])
        symbols = trial.symbols()
        known = self._symbols or (self._trials[-1].symbols() if self._trials else ())
        is_early = len(symbols) < len(known) or len(set(trial.shown)) < 2
        if self._to_features is None or is_early or self._are_codes():
            return
        posterior = self._posterior()
        if posterior.max() >= self.confidence:
            yield self._choice(symbols[posterior.argmax()], float(posterior.max()), len(trial.times), True)

    def _are_codes(self) -> bool:
        """Whether the markers are numbers such as 1 to 12, whose digits would be taken for symbols."""
        numbers = [marker.partition("/")[0] for marker in self._trial.counts]
        are_short = all(number.isdigit() and len(number) < 3 for number in numbers)
        return not self._symbols and are_short and any(len(number) == 2 for number in numbers)

    def _is_resting(self) -> bool:
        if self._trial.selection or not commands_in(self._trial.symbols()):
            return False
        self._learn([self._trial])
        return is_rest(self._trial.symbols(), self._posterior())

    def _conclude_trial(self) -> Iterator[Event]:
        trial = self._trial
        if len(set(trial.shown)) < 2:
            return
        if self._are_codes():
            raise InputError(
                f"The markers {listing(sorted(trial.counts), 12)} do not list symbols. Say what each lights up with "
                "--flashes, such as columns_rows, or make each a symbol with --symbols."
            )
        if not self._has_chosen and self._is_resting():
            yield self._rest()
            return
        self._trials.append(trial)
        self._learn()
        readings = list(zip(self._readings.posteriors(), self._readings.likeliest(), strict=True))
        for earlier, (posterior, index) in zip(self._trials, readings, strict=True):
            if earlier.selection and earlier.selection.is_kept:
                earlier.selection.revise(earlier.symbols(), posterior, index)
        posterior, index = readings[-1]
        last = trial.selection = trial.selection or self.text.select(trial.symbols(), posterior, trial.times[0], index)
        # A command has been read as a letter, so all must be read again.
        self._length = len(self.text.letters) if last.is_kept else None
        if not self._has_chosen:
            is_sure = self.confidence < 1 and last.posterior >= self.confidence
            yield self._choice(last.symbol, last.posterior, len(trial.times), is_sure)
        letters = [_described(one.selection) for one in self._trials if one.selection]
        yield {"type": "text", "time": self._last, "text": str(self.text), "letters": letters}


def _described(selection: Selection) -> dict[str, object]:
    described = {key: getattr(selection, key) for key in ("trial", "onset", "symbol", "posterior")}
    return {**described, "kept": selection.is_kept}
