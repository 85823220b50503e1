"""One person at the speller: calibrating, training and spelling, with all of it recorded."""

import itertools
import math
import queue
import time
from pathlib import Path
from typing import Any

from eegdl.client.bundle import Bundle
from eegdl.client.chunks import Chunk, Header
from eegdl.client.flashes import CANCEL, COPY, END, LETTER, ROWS
from eegdl.client.inlets import tell
from eegdl.client.lsl import FAR, Source
from eegdl.client.stream_decoder import SILENCE
from eegdl.errors import InputError
from eegdl.files import write_text
from eegdl.io.recorder import Recorder
from eegdl.speller.quality import Quality
from eegdl.speller.settings import Settings
from eegdl.speller.stimuli import Stimuli, Trial
from eegdl.speller.training import BackgroundTraining
from eegdl.speller.typist import Typist

CALIBRATE, WITH_MODEL, UNCALIBRATED = MODES = ("calibrate", "model", "uncalibrated")
_TAIL = 1.5  # Seconds of signal that are awaited after a copied letter's last flash.
_WEAK = 0.7  # An AUC at which spelling is slow and often wrong.
_REFRESH = 0.25  # Seconds between two gradings of the channels.


class Sitting:
    """`step` does all the work, on one thread. The server's thread only reads `view` and fills `requests`.

    Attributes:
        requests: What the page asks for: one of `MODES`, ``pause``, ``left``, or ``done`` after a trial's last flash.
        view: All that the page shows, as plain values.
        mode: One of `MODES`, once one has been chosen. It stays through a pause.
    """

    def __init__(
        self, settings: Settings, folder: Path, source: Source, stimuli: Stimuli, model: Bundle | None
    ) -> None:
        self.settings = settings
        self.folder = folder
        self.stimuli = stimuli
        self.requests: queue.SimpleQueue[str] = queue.SimpleQueue()
        self.mode: str | None = None
        self.is_running = False
        self._source = source
        self._model = model
        self._header: Header | None = None
        self._has_signal = False
        self._quality: Quality | None = None
        self._grades: list[dict[str, Any]] = []
        self._graded_at = -math.inf
        self._recorder: Recorder | None = None
        self._training: BackgroundTraining | None = None
        self._typist: Typist | None = None
        self._earlier_letters: list[dict[str, object]] = []  # Those of other modes.
        self._saved_text = ""
        self._n_copied = 0
        self._newest = -math.inf  # The last sample's time stamp,
        self._trial_end = math.inf  # and that of the trial's last marker on the same clock, once it has come.
        self._message = {"text": "Waiting for the headset.", "kind": "note"}
        self.view = self._view()

    @property
    def letters(self) -> list[dict[str, object]]:
        return self._earlier_letters + (self._typist.letters if self._typist else [])

    @property
    def text(self) -> str:
        return "".join(str(letter["symbol"]) for letter in self.letters)

    def say(self, text: str, kind: str = "note") -> None:
        """On the page and, unless the command is about to end with it, in the terminal."""
        self._message = {"text": text, "kind": kind}
        self.view = self._view()
        if kind != "error":
            tell(text)

    def step(self) -> None:
        while not self.requests.empty():
            self._answer(self.requests.get())
        chunk = self._source.read()
        self._watch_headset(chunk)
        if self._recorder:
            self._recorder.take(chunk)
        if self._typist and self._typist.take(chunk) and self.stimuli.trial:
            self.stimuli.trial.is_stopped = True
        self._follow_trial(chunk)
        if self._training:
            self._follow_training(self._training)
        self.view = self._view()

    def close(self) -> None:
        if self._training:
            self._training.stop()
        self._end_recording()
        self._save_text()

    def _answer(self, request: str) -> None:
        if request in MODES:
            if request in self._possible_modes():
                self._start(request)
            return
        if request == "left" and self.mode:
            self._pause("The page was closed. All so far is kept. Open it again to go on, or end with Ctrl-C.")
        elif request == "pause" and self.is_running:
            self._pause("Paused. An unfinished letter starts anew.")
        if request in ("done", "left"):
            self.stimuli.close()

    def _possible_modes(self) -> list[str]:
        if self.is_running or self._training or self.stimuli.trial or not self._has_signal:
            return []
        return [mode for mode in MODES if self._model or mode != WITH_MODEL]

    def _start(self, mode: str) -> None:
        assert self._header is not None
        if mode != self.mode:
            self._end_recording()
            self._recorder = Recorder(self._new_file("calibration" if mode == CALIBRATE else "spelling"), self._header)
            self._earlier_letters = self.letters
            model = self._model if mode == WITH_MODEL else None
            self._typist = None if mode == CALIBRATE else Typist(model, self._header, self.settings)
            self._n_copied = 0
        self.mode = mode
        self.is_running = True
        looked_at = "the marked symbol" if mode == CALIBRATE else "the symbol that you want"
        self.say(f"Look at {looked_at}, and count its flashes.")

    def _new_file(self, name: str) -> Path:
        stem = f"simulated-{name}" if self._is_simulated() else name
        files = (self.folder / f"{stem}{f'-{number}' * (number > 1)}.vhdr" for number in itertools.count(1))
        return next(file for file in files if not file.exists())

    def _is_simulated(self) -> bool:
        return self.settings.simulate is not None or bool(self._header and self._header.simulated)

    def _end_recording(self) -> None:
        if self._recorder:
            self._recorder.close()
        self._recorder = None

    def _pause(self, reason: str, kind: str = "note") -> None:
        self.is_running = False
        trial = self.stimuli.trial
        if trial and not trial.is_stopped:
            trial.is_stopped = trial.is_cancelled = True
        self.say(reason, kind)

    def _watch_headset(self, chunk: Chunk) -> None:
        if chunk.header:
            self._header = chunk.header
            try:
                self._quality = Quality(chunk.header)
                if self._model:
                    self._model.windows_of(chunk.header)
            except InputError as error:
                raise InputError(f"{chunk.header.name}: {error}") from None
        if len(chunk.stamps) and self._quality:
            self._newest = chunk.stamps[-1]
            self._quality.take(chunk.samples)
            if time.monotonic() - self._graded_at > _REFRESH:
                self._graded_at = time.monotonic()
                self._grades = self._quality.by_channel()
            if not self._has_signal and self._source.has_markers:
                self._has_signal = True
                self.say(
                    "The headset is back." if self.mode else "The headset is there. Check its channels, and start."
                )
        elif self._has_signal and chunk.silence > SILENCE:
            self._has_signal = False
            self._grades = []
            self._pause("The headset sends nothing. All so far is kept, and it is waited for.", "warning")

    def _follow_trial(self, chunk: Chunk) -> None:
        """Let a trial go once the signal of its last flash has been dealt with, and begin the next."""
        trial = self.stimuli.trial
        for stamp, marker in chunk.markers:
            if self._has_signal and marker.startswith((COPY, LETTER)) and abs(stamp - self._newest) > FAR:
                raise InputError(
                    f"The headset's time stamps lie {self._newest - stamp:,.0f} s from the flashes'. Let its program "
                    "stamp the samples with LSL's clock."
                )
            if marker in (END, CANCEL):
                self._trial_end = stamp
        settled = self._typist.decoder.settled if self._typist else self._newest - _TAIL
        if trial and settled > self._trial_end:
            self._trial_end = math.inf
            self.stimuli.trial = None
            self._after_trial(trial)
        if self.is_running and self.stimuli.trial is None:
            target = self.settings.copy[self._n_copied] if self.mode == CALIBRATE else None
            self.stimuli.begin(len(self.letters) + 1, target)

    def _after_trial(self, trial: Trial) -> None:
        self._n_copied += bool(trial.target) and not trial.is_cancelled
        is_longer = len(self.text) > len(self._saved_text)
        self._save_text()
        if self._recorder and self._n_copied == len(self.settings.copy):
            recording = self._recorder.path
            self._end_recording()
            self._n_copied = 0
            self.mode = None
            self._training = BackgroundTraining(recording, self.settings.overrides)
            self._pause("Training, which takes about a minute. Rest your eyes.")
        elif not (is_longer or trial.target or trial.is_cancelled):
            self._pause("No letter could be read, as the signal has gaps or values that are no numbers.", "warning")
        elif is_longer and self.settings.simulate and len(self.text) % len(self.settings.simulate) == 0:
            self._pause(f"The simulated wearer has finished, and meant {self.settings.simulate}.")

    def _save_text(self) -> None:
        if self.text != self._saved_text:
            self._saved_text = self.text
            write_text(self.folder / "text.txt", f"{self.text}\n")

    def _follow_training(self, training: BackgroundTraining) -> None:
        try:
            if not training.is_done():
                return
            self._model = Bundle(training.bundle)
        except InputError as error:
            self._training = None
            self.say(f"{error} The recording is kept.", "warning")
            return
        self._training = None
        auc = training.auc() or 0.5
        advice = " That is weak: check the electrodes, and calibrate again." * (auc < _WEAK)
        self.say(
            f"The model is ready, with an AUC of {auc:.2f} on held-out flashes.{advice}",
            "warning" if advice else "note",
        )

    def _view(self) -> dict[str, Any]:
        trial = self.stimuli.trial
        shown = None
        if trial and not trial.is_closed:
            shown = {"number": trial.number, "flashes": trial.flashes, "target": trial.target, "stop": trial.is_stopped}
        return {
            "rows": ROWS,
            "simulated": self._is_simulated(),
            "headset": self._header and f"{self._header.name}, {self._header.sfreq:g} Hz",
            "channels": self._grades,
            "message": self._message,
            "possibleModes": self._possible_modes(),
            "running": self.is_running,
            "copy": {"text": self.settings.copy, "done": self._n_copied} if self.mode == CALIBRATE else None,
            "letters": self.letters,
            "trial": shown,
            "interval": self.settings.interval,
            "screenDelay": self.stimuli.screen_delay,
        }
