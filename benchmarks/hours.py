"""Time and peak memory of ``eegdl train``, or of ``eegdl predict --events``, against the hours of signal."""

import argparse
import os
import tempfile
from pathlib import Path

import edfio
import numpy as np

from benchmarks.corpora import measured

SITES = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2 FT9 FT10 TP9 TP10"
CHANNELS = len(SITES.split())
SFREQ = 256


def write_recording(path: Path, hours: int, seed: int = 0) -> None:
    """One EDF file of noise, as a clinic's monitor leaves it, with an event table of two classes in turn."""
    rng = np.random.default_rng(seed)
    signals = [
        edfio.EdfSignal(np.zeros(SFREQ), SFREQ, label=site, physical_dimension="uV", physical_range=(-3276.8, 3276.7))
        for site in SITES.split()
    ]
    header = edfio.Edf(signals).to_bytes()[: 256 * (CHANNELS + 1)]
    with path.open("wb") as file:
        # The records are appended here, since the library would hold them all in memory.
        file.write(header[:236] + str(3600 * hours).ljust(8).encode() + header[244:])
        for _ in range(6 * hours):
            file.write(rng.integers(-500, 500, 600 * CHANNELS * SFREQ, dtype="<i2").tobytes())
    events = "".join(f"{600 * i},600,{'ab'[i % 2]}\n" for i in range(6 * hours))
    path.with_name(f"{path.stem}_events.csv").write_text(f"onset,duration,marker\n{events}")


def train(file: Path, store: Path, overrides: list[str]) -> tuple[float, float]:
    """The seconds and the peak megabytes of one run, in a process of its own."""
    settings = [
        "data=sliding",
        "data.events={a:a,b:b}",
        "split=holdout",
        "baselines=none",
        "logger=csv",
        "trainer.max_epochs=3",
        "trainer.refit=false",
    ]
    places = [f"data.path={file}", f"data.store={store}", f"output_dir={tempfile.mkdtemp(dir=file.parent)}"]
    return measured(["train", *settings, *places, *overrides])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.hours", description=__doc__)
    parser.add_argument("--hours", type=int, nargs="+", default=[2, 20])
    parser.add_argument("--detector", metavar="BUNDLE", help="find seizures with this, in place of training")
    parser.add_argument("overrides", nargs="*", help="for eegdl train")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for hours in options.hours:
            file = folder / f"{hours}.edf"
            write_recording(file, hours)
            for which in ("first", "second"):
                store = folder / f"store-{hours}"
                if options.detector:
                    os.environ["EEGDL_CACHE"] = str(store)
                    events = folder / f"{hours}-{which}.tsv"
                    seconds, megabytes = measured(["predict", options.detector, str(file), "--events", str(events)])
                else:
                    seconds, megabytes = train(file, store, options.overrides)
                print(
                    f"{hours} hours of simulated noise, {which} run: {seconds:.0f} s, {megabytes:,.0f} MB", flush=True
                )


if __name__ == "__main__":
    main()
