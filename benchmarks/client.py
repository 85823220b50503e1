"""A bundle's latency on one thread beside eager torch, and the client's memory over an hour of simulated signal."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import mne
import numpy as np
import torch

from eegdl import nn
from eegdl.cli import main as eegdl
from eegdl.client import Bundle
from eegdl.export.bundle import write_bundle

# LSL would otherwise look for streams off the machine.
LOOPBACK = "[ports]\nIPv6 = disable\n[multicast]\nResolveScope = machine\nListenAddress = 127.0.0.1\n"
LOOPBACK += "MachineAddresses = {127.0.0.1}\n[lab]\nKnownPeers = {127.0.0.1}\n"


def milliseconds(call: Callable[[], object], count: int) -> tuple[float, float]:
    """The median and the 99th percentile."""
    times = []
    for _ in range(count + 3):
        started = time.perf_counter()
        call()
        times.append(1000 * (time.perf_counter() - started))
    median, worst = np.percentile(times[3:], [50, 99])
    return median, worst


def latency(name: str, decoder: nn.Decoder, bundle: Bundle, count: int) -> None:
    x = 10 * torch.randn(1, *decoder.signal.shape)
    with torch.inference_mode():
        ours = milliseconds(lambda: bundle.predict_proba(x.numpy()), count)
        eager = milliseconds(lambda: decoder(x), count)
    print(
        f"{name}: median {ours[0]:.2f} ms, 99th percentile {ours[1]:.2f} ms; eager torch {eager[0]:.2f}, {eager[1]:.2f}"
    )


def connectivity(folder: Path) -> None:
    signal = nn.Signal([f"E{i}" for i in range(23)], 256, 62 * 256, -1, (0, 60))
    bands = [(1.5, 4), (4, 10), (10, 30), (30, 70), (70, 120)]
    stages = [nn.Butterworth(46, 54, stop=True), nn.BandConnectivity(bands, ["plv", "envelope_correlation"])]
    decoder = nn.Decoder(
        signal, ["a", "b"], [*stages, nn.GraphMeasures(["strength", "path_length"])], nn.MLP([14])
    ).eval()
    write_bundle(decoder, folder, 10 * torch.randn(2, *signal.shape).numpy(), "windows of noise")
    latency("60 s of 23 channels to graph measures", decoder, Bundle(folder), 20)


def streaming(folder: Path) -> None:
    bundle = Bundle(folder / "p300")
    x = 1e-5 * np.random.default_rng(0).standard_normal((len(bundle.channels), 3600 * 256))
    raw = mne.io.RawArray(x, mne.create_info(list(bundle.channels), 256.0, "eeg"), verbose="error")
    onsets = np.arange(2, 3598, 0.175)
    raw.set_annotations(mne.Annotations(onsets, 0, "ABCDEF")).save(folder / "hour_raw.fif", verbose="error")
    (folder / "lsl.cfg").write_text(LOOPBACK)
    os.environ["LSLAPICFG"] = str(folder / "lsl.cfg")
    name = f"hour-{os.getpid()}"
    sizes = []
    replay = [sys.executable, "-m", "eegdl", "replay", f"{folder}/hour_raw.fif", "--speed", "50", "--name", name]
    listen = [
        sys.executable,
        f"{folder}/p300/client.pyz",
        "--idle",
        "15",
        "--eeg",
        name,
        "--markers",
        f"{name}-markers",
    ]
    with (
        subprocess.Popen(replay, stdout=subprocess.DEVNULL),
        subprocess.Popen(listen, stdout=subprocess.PIPE) as client,
    ):
        assert client.stdout is not None
        for scored, _ in enumerate((line for line in client.stdout if b'"window"' in line), 1):
            if scored % (len(onsets) // 6) == 0:
                sizes += re.findall(r"VmRSS:\s+(\d+)", Path(f"/proc/{client.pid}/status").read_text())
    megabytes = ", ".join(f"{int(size) * 1024 / 1e6:.1f}" for size in sizes)
    print(f"An hour at 50 times real time: {scored} of {len(onsets)} windows; MB after each 10 minutes: {megabytes}")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        quick = "data.simulate.subjects=1", "split.folds=2", "baselines=none", "logger=csv"
        eegdl(["train", *quick, f"output_dir={folder}/run"])
        eegdl(["export", f"{folder}/run", "--out", f"{folder}/p300"])
        torch.set_num_threads(1)
        latency("One P300 window", nn.Decoder.load(folder / "run"), Bundle(folder / "p300"), 5000)
        connectivity(folder / "graphs")
        streaming(folder)


if __name__ == "__main__":
    main()
