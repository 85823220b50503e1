"""The objective of self-supervision."""

import pandas as pd
import pytest
import torch
from torch.nn.functional import cross_entropy, normalize

from eegdl.tasks.self_supervised import SelfSupervised

TASK = SelfSupervised(SelfSupervised.names)


def test_the_loss_of_pairs_is_the_cross_entropy_of_finding_the_partner():
    logits = torch.randn(6, 16, generator=torch.Generator().manual_seed(0))
    places = torch.tensor(SelfSupervised.read_labels(pd.Series([*"aabbcc"])).to_numpy())
    similarities = (normalize(logits) @ normalize(logits).T / 0.2).fill_diagonal_(-torch.inf)
    expected = cross_entropy(similarities, torch.tensor([1, 0, 3, 2, 5, 4]), reduction="none")
    torch.testing.assert_close(TASK.losses(logits, places), expected)


def test_a_window_with_no_neighbour_in_the_batch_has_no_loss():
    assert TASK.losses(torch.eye(3, 16), torch.tensor([1.0, 2.0, 7.0]))[2] == pytest.approx(0)
