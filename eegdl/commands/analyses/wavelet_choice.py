"""How much of the averaged response each wavelet keeps."""

from collections.abc import Sequence

import pandas as pd
import torch

from eegdl.config import Config
from eegdl.config.data import windows_for_config
from eegdl.errors import InputError
from eegdl.nn import Crop, Resample, WaveletDenoise, ZScore
from eegdl.nn.pipeline import Pipeline
from eegdl.report.findings import Findings
from eegdl.report.wavelets import choice_sections
from eegdl.stats.wavelet_choice import compare_wavelets, reconstruction_sizes
from eegdl.training.feature_cache import apply


def analyse(config: Config, wavelets: Sequence[str], level: int, keep: Sequence[str], sfreq: float) -> Findings:
    windows = windows_for_config(config)
    if isinstance(wavelets, str) or len(set(wavelets)) < 2 or len(windows) < 2:
        raise InputError("The comparison needs two or more windows, and two or more wavelets in analysis.wavelets.")
    front = Pipeline(windows.signal, [Resample(sfreq), Crop(), ZScore()])
    x = apply(front, windows.x, torch.device("cpu"))
    rebuilt = {name: WaveletDenoise(name, level, keep).build(front.output)(x).numpy() for name in wavelets}
    sizes = reconstruction_sizes(x.numpy(), rebuilt)
    tests = compare_wavelets(sizes)
    which = windows.table[["recording", "subject", "onset", "label"]].loc[sizes.index]
    tables = {"wavelet_rms.csv": pd.concat([which.reset_index(drop=True), sizes.reset_index(drop=True)], axis=1)}
    sections = choice_sections(windows, front.fixed[-1].input, x.numpy(), rebuilt, sizes, tests, keep)
    return Findings(sections, {**tables, "wavelet_tests.csv": tests})
