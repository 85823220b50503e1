"""``eegdl spell``: the letters of a speller's recordings, with no labels, as the live client would give them."""

import bisect
import logging
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from eegdl.client.chunks import Chunk
from eegdl.client.learner import Learner
from eegdl.client.letter_prior import prior_from
from eegdl.client.stream_decoder import StreamDecoder
from eegdl.client.transcript import Transcript
from eegdl.commands.reader_options import reader_options, with_read_option
from eegdl.commands.trained import open_model
from eegdl.data.markers import counted
from eegdl.data.playback import BETWEEN, chunks_of, header_of
from eegdl.data.recordings import Recording, recordings_at
from eegdl.errors import InputError, check_count, listing
from eegdl.io.tidy import signal_channels
from eegdl.notes import noting, say
from eegdl.runs.tables import new_table, write_table

log = logging.getLogger(__name__)

_CHUNK = 5.0  # Seconds.
_UNREAD = {"signal": "half or more of their flashes are left out", "rest": "no symbol was attended"}


class PlayedRecordings:
    """One person's recordings as one stream.

    Attributes:
        starts: When each recording that has been played began.
    """

    def __init__(self, recordings: Sequence[Recording]) -> None:
        self.recordings = recordings
        self.starts: list[float] = []
        self.markers: Counter[str] = Counter()

    def chunks(self) -> Iterator[Chunk]:
        start = 0.0
        for recording in self.recordings:
            raw = recording.raw()
            channels = [name for name in signal_channels(raw) if name not in raw.info["bads"]]
            self.starts.append(start)
            self.markers.update(map(str, raw.annotations.description))
            yield Chunk(header=header_of(recording.name, channels, raw.info["sfreq"]))
            yield from chunks_of(raw, channels, start, _CHUNK)
            start += raw.n_times / raw.info["sfreq"] + BETWEEN

    def placed(self, letter: Mapping[str, Any]) -> dict[str, Any]:
        """A letter with its recording, and with its onset from the start of that."""
        index = bisect.bisect_right(self.starts, letter["onset"]) - 1
        onset = round(letter["onset"] - self.starts[index], 9)
        return {**letter, "onset": onset, "recording": self.recordings[index].name}


def spelled(recordings: Sequence[Recording], learner: Learner, only: Sequence[str] | None = None) -> pd.DataFrame:
    """A row for each letter of one person, as it reads at the end, and with the symbol that was first ``typed``."""
    played = PlayedRecordings(recordings)
    skipped: Counter[str] = Counter()
    unread: Counter[str] = Counter()
    for event in StreamDecoder(learner, only).decode(played.chunks()):
        if event["type"] == "skipped":
            skipped[event["reason"]] += 1
        elif event["type"] == "no_choice":
            unread[event["reason"]] += 1
    if skipped:
        log.warning(f"{skipped.total()} flashes are left out, as their signal is bad ({listing(skipped)}).")
    for reason, count in unread.items():
        log.warning(f"{count} trial(s) give no letter, as {_UNREAD[reason]}.")
    if not learner.text.n_trials and unread:
        raise InputError(f"No letter can be read from {recordings[0].name}: its signal is bad ({listing(skipped)}).")
    if not learner.text.n_trials:
        markers = counted(played.markers.elements())
        raise InputError(
            f"{recordings[0].name} has no trial with flashes of two or more kinds. A flash's marker lists the symbols "
            f"that it shows, such as ABCDEF, or --flashes says which. Its markers: {markers}."
        )
    rows = [played.placed(vars(letter)) for letter in learner.text.letters]
    return pd.DataFrame(rows, columns=["trial", "onset", "symbol", "posterior", "recording", "typed"])


def run(
    path: str,
    out: str,
    model: str | None,
    subject: str | None,
    imports: Sequence[str],
    read: Sequence[str],
    only: Sequence[str] | None,
    repetitions: int | None,
    prior: Sequence[str] | None,
    **trials: Any,
) -> None:
    file = new_table(out)
    if repetitions is not None:
        check_count("--repetitions", repetitions)
    if subject and model is None:
        raise InputError("--subject chooses a model within the run that --model names.")
    start = None if model is None else open_model(Path(model).expanduser(), subject, imports)
    words = prior_from(prior)
    tables = []
    with noting(), with_read_option():
        recordings = recordings_at(path, **reader_options(read))
        for person in dict.fromkeys(recording.subject for recording in recordings):
            learner = Learner(start, confidence=1.0, text=Transcript(words), repetitions=repetitions, **trials)
            letters = spelled([recording for recording in recordings if recording.subject == person], learner, only)
            text = "".join(letters["symbol"])
            typed = "".join(letters["typed"])
            say(f"{person}: {text}" + f" (first read as {typed})" * (typed != text))
            tables.append(letters)
    table = pd.concat(tables)
    write_table(file, table[["trial", "onset", "symbol", "posterior", *["recording"] * (len(recordings) > 1)]])
    say(f"{len(table):,} letters: {file}")
