"""Each person's trend over successive segments, for the whole head and for each channel."""

import functools
import logging
from collections.abc import Sequence

import pandas as pd

from eegdl.errors import InputError
from eegdl.report.longitudinal import fit_sections, topographic_sections
from eegdl.report.page import Section, formatted
from eegdl.stats.groups import false_discovery
from eegdl.stats.longitudinal import cluster, fit_longitudinal, nearest_centroid, permutation_test, scaled
from eegdl.workflows.config import Config
from eegdl.workflows.findings import Findings
from eegdl.workflows.segments import Segments

log = logging.getLogger(__name__)

_HEAD = "whole head"


def _fits(segments: Segments, share: str) -> pd.DataFrame:
    tables = []
    for subject, own in segments.covariances.items():
        try:
            fits = pd.concat([fit_longitudinal(own, share, per_channel) for per_channel in (False, True)])
        except InputError as error:
            raise InputError(f"{subject}: {error}") from None
        tables.append(fits.assign(subject=subject, group=segments.groups[subject], channel=[_HEAD, *segments.channels]))
    table = pd.concat(tables, ignore_index=True)
    return table[[*table.columns[-3:], *table.columns[:-3]]]


def analyse(
    config: Config, share: str, band: Sequence[float] | None, segment: str, clusters: int, permutations: int
) -> Findings:
    segments = Segments.of(config, band, segment)
    seed = config["seed"]
    fits = _fits(segments, share)
    y = segments.compared()
    rows = []
    for channel, own in fits.groupby("channel", sort=False):
        points = own[["delta", "beta1"]].to_numpy()
        fits.loc[own.index, "cluster"] = cluster(points, clusters, seed)
        if y is not None:
            rows.append(
                (channel, *permutation_test(functools.partial(nearest_centroid, scaled(points)), y, permutations, seed))
            )
    fits = fits.astype({"cluster": int})
    head = fits[fits["channel"] == _HEAD]
    channels = fits[fits["channel"] != _HEAD]
    unsure = int((head["p"] > 0.05).sum())
    if unsure:
        log.warning(f"For {unsure} of {len(head)} people the slope may well be 0 (p > 0.05), so their δ means little.")
    logits = segments.logits(share, False)
    each = segments.logits(share, True)
    shares = pd.concat(
        {
            name: pd.DataFrame(own, columns=segments.channels).assign(**{_HEAD: logits[name]})
            for name, own in each.items()
        }
    ).reset_index(names=["subject", "segment"])
    files = {"fits.csv": fits, "logit_shares.csv": shares.assign(segment=shares["segment"] + 1)}
    sections = [
        Section(
            "Each person", "logit fr = β₀ + β₁ ln t, for the whole head.", table=formatted(head.drop(columns="channel"))
        )
    ]
    if rows:
        files["discrimination.csv"] = tests = pd.DataFrame(rows, columns=["channel", "balanced_accuracy", "p"])
        tests.loc[1:, "q"] = false_discovery(tests["p"][1:])
        caption = (
            "Each person gets the group whose centre in the (δ, β₁) plane is nearest, without them. p is from "
            "permuting the people's groups, and q is adjusted over the channels, of which the five best are shown."
        )
        sections.insert(
            0,
            Section(
                "Telling the groups apart",
                caption,
                table=formatted(pd.concat([tests[:1], tests[1:].nsmallest(5, "p")])),
            ),
        )
    return Findings(
        [*sections, *fit_sections(logits, head), *topographic_sections(each, channels, segments.channels)], files
    )
