"""Whole commands on simulated corpora: ten times the people, and 10,000 recordings in several montages."""

import argparse
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import eegdl
from benchmarks.corpora import measured, write_flashes, write_imagery

COMMANDS = {
    "default": [],
    "pool": [
        "pool=true",
        "split=within_subject",
        "split.folds=2",
        "split.validation=0",
        "baselines=none",
        "final=false",
    ],
}
MONTAGES = [
    "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2",
    "Fz C3 Cz C4 Pz PO7 Oz PO8",
    "CP3 C3 F5 PO3 PO4 F6 C4 CP4",
    "C3 Cz C4",
]
PER_PERSON = 10  # Recordings.
TUNED = 20  # People.


def train(folder: Path, name: str, words: Sequence[str]) -> tuple[float, float]:
    seconds, megabytes = measured(["train", *words, f"data.store={folder}/store", f"output_dir={folder}/{name}"])
    print(f"  {name:16}{seconds:7.0f} s, {megabytes:6,.0f} MB", flush=True)
    return seconds, megabytes


def people(command: str, counts: Sequence[int]) -> None:
    """Each person has one file of 20 flashes, and each run starts with an empty store."""
    print(f"\n{command}", flush=True)
    before = None
    for count in counts:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (folder / "data").mkdir()
            for person in range(count):
                # With a pool, each half of a person's flashes is trained on, and needs targets.
                write_flashes(folder / f"data/sub-{person}.edf", person, evenly=command == "pool")
            seconds, _ = train(folder, f"{count}-people", [f"data.path={folder}/data", *COMMANDS[command]])
        if before:
            print(f"  {seconds / before:.1f} times the time", flush=True)
        before = seconds


def corpus(count: int) -> None:
    """Recordings of 20 s are read, and pre-trained on from the store. Those of further people are tuned on."""
    print(f"\n{count:,} recordings", flush=True)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for number in range(count + TUNED * PER_PERSON):
            person, run = divmod(number, PER_PERSON)
            file = folder / ("unlabelled" if number < count else "labelled") / f"sub-{person}_run-{run}.edf"
            file.parent.mkdir(exist_ok=True)
            write_imagery(file, number, channels=MONTAGES[person % len(MONTAGES)].split())
        print(f"  {sum(file.stat().st_size for file in folder.glob('unlabelled/*')) / 1e6:,.0f} MB of EDF")
        any_channels = ["experiment=motor_imagery_any", "baselines=none"]
        pretraining = [*any_channels, "task=self_supervised", f"data.path={folder}/unlabelled", "split=holdout"]
        started = time.perf_counter()
        windows = eegdl.load_windows(None, eegdl.recipe(*pretraining), store=folder / "store")
        print(f"  {'read':16}{time.perf_counter() - started:7.0f} s, {len(windows):,} windows", flush=True)
        train(folder, "pre-trained", [*pretraining, "trainer.max_epochs=2"])
        labelled = [
            f"data.path={folder}/labelled",
            "data.events={left:left,right:right}",
            "split=by_subject",
            "split.folds=2",
        ]
        train(folder, "tuned", [*any_channels, *labelled, f"init_from={folder}/pre-trained"])
        print(f"  {'accuracy':16}{eegdl.Results.load(folder / 'tuned').scores['accuracy'].item():7.3f}")


def main() -> None:
    parts = [*COMMANDS, "corpus"]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.growth", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--people", nargs="+", type=int, default=[30, 300, 3000])
    parser.add_argument("--recordings", type=int, default=10_000)
    options = parser.parse_args()
    for part in options.only:
        if part == "corpus":
            corpus(options.recordings)
        else:
            people(part, options.people)


if __name__ == "__main__":
    main()
