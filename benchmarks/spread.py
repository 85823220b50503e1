"""The main operations over a spread of shapes: the worst and the median ratio to the peer.

The peers have no gradient. So the ratio with backward sets the peer's forward time against eegdl's for both passes.
"""

import argparse
import functools
import itertools
import re
import statistics
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyriemann.geometry.tangentspace
import pywt
import skbio
import torch
from scipy.spatial.distance import pdist

import eegdl.functional as F
from benchmarks.__main__ import run_case
from benchmarks.cases import CASES, SOS, Array, Case, by_hand
from benchmarks.measure import seconds
from eegdl import stats

WAVELETS = ("haar", "db2", "db4", "db6", "sym8", "coif4")


def tangent_by_pyriemann(covariances: Array) -> Array:
    return pyriemann.geometry.tangentspace.tangent_space(covariances, np.eye(covariances.shape[-1], dtype=np.float32))


def varied(name: str, *shapes: tuple[int, ...], **changes: Any) -> Iterator[Case]:
    """The first case of that name in other shapes, beside its first peer alone."""
    case = replace(next(case for case in CASES if case.name == name), **changes)
    peer = next(iter(case.peers))
    return (replace(case, shape=shape, peers={peer: case.peers[peer]}) for shape in shapes)


def wavelet_cases() -> Iterator[Case]:
    for wavelet, length in itertools.product(WAVELETS, (100, 200, 512)):
        level = pywt.dwt_max_level(length, wavelet)
        peers = by_hand(f"PyWavelets, {wavelet}", functools.partial(pywt.wavedec, wavelet=wavelet, level=level))
        run = functools.partial(F.wavedec, wavelet=wavelet, level=level)
        yield from varied("wavedec", (2000, 14, length), run=run, peers=peers)


SPREADS = {
    "tangent_space": varied(
        "tangent_space",
        *((4096, 8, 128), (1024, 16, 128), (8192, 16, 64), (512, 23, 256), (256, 32, 256), (128, 64, 512)),
        peers=by_hand("pyRiemann", tangent_by_pyriemann),
    ),
    "wpli": varied("wpli", (256, 8, 512), (64, 23, 1024), (8, 23, 15360), (16, 64, 1024)),
    "path length + clustering": varied(
        "path length + clustering", (2000, 16, 16), (1000, 23, 23), (200, 64, 64), (40, 113, 113)
    ),
    "band_connectivity": varied("band_connectivity", (256, 8, 1024), (64, 23, 2560), (16, 23, 15360), (4, 64, 15360)),
    "wavedec": wavelet_cases(),
    "sosfiltfilt, sections as a tensor": varied(
        "sosfiltfilt",
        *((2048, 16, 128), (2048, 16, 256), (1000, 8, 450), (512, 32, 512)),
        run=functools.partial(F.sosfiltfilt, sos=torch.tensor(SOS)),
    ),
}


def permanova_ratios(rounds: int) -> Iterator[tuple[str, float, None]]:
    for n_items, n_groups in itertools.product((46, 100), (2, 3, 5)):
        distances = skbio.DistanceMatrix(pdist(np.random.default_rng(0).standard_normal((n_items, 30))))
        arguments = distances, np.arange(n_items) % n_groups
        tests = {"eegdl": stats.permanova, "peer": skbio.stats.distance.permanova}
        calls = {name: functools.partial(test, *arguments, permutations=30_000) for name, test in tests.items()}
        np.testing.assert_allclose(calls["eegdl"]().statistic, calls["peer"]()["test statistic"])
        times = seconds(calls, rounds)
        yield f"{n_items} items, {n_groups} groups, scikit-bio", times["peer"] / times["eegdl"], None


def ratios_of(cases: Iterator[Case], rounds: int) -> Iterator[tuple[str, float, float | None]]:
    for case in cases:
        forward, both, peer = run_case(case, "cpu", rounds)
        label = f"{' × '.join(map(str, case.shape))}, {peer['contender']}"
        yield label, peer["seconds"] / forward["seconds"], peer["seconds"] / both["seconds"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.spread", description=__doc__)
    parser.add_argument("--only", default="", metavar="REGEX", help="the operations to run")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    results = {name: ratios_of(cases, options.rounds) for name, cases in SPREADS.items()}
    for name, rows in {**results, "permanova": permanova_ratios(options.rounds)}.items():
        if not re.search(options.only, name):
            continue
        print(f"\n{name}")
        ratios: dict[str, list[float]] = {"forward": [], "with backward": []}
        for label, forward, both in rows:
            print(f"  {label:44}{forward:6.1f}×" + (f"{both:6.1f}× with backward" if both else ""), flush=True)
            ratios["forward"].append(forward)
            ratios["with backward"] += [both] if both else []
        for kind, values in ratios.items():
            if values:
                print(f"  {kind}: worst {min(values):.1f}×, median {statistics.median(values):.1f}×")


if __name__ == "__main__":
    main()
