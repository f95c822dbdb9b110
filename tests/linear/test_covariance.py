from itertools import combinations

import numpy as np
import pytest

from bikit._linear import _covariance, overlapping, overlaps


def every_pair(scores, members):
    sets = [set(row) - {-1} for row in members]
    return scores.T @ np.array([[bool(a & b) for a in sets] for b in sets]) @ scores


@pytest.mark.parametrize("batch", [1, 100])
@pytest.mark.parametrize("width", [1, 2, 3, 6])
def test_every_two_rows_that_share_a_member_count_once(width, batch, monkeypatch):
    monkeypatch.setattr(_covariance, "_BATCH", batch)
    rng = np.random.default_rng(width)
    members = rng.random((40, 12)).argsort(axis=1)[:, :width]
    members[:, 1:][rng.random((40, width - 1)) < 0.3] = -1
    scores = rng.normal(size=(40, 2))
    np.testing.assert_allclose(overlapping(scores, overlaps(members)), every_pair(scores, members))


@pytest.mark.parametrize("most_shared", [1, 2, 3])
def test_sets_that_no_two_rows_share_are_spared(most_shared):
    rng, members = np.random.default_rng(0), []
    for row in rng.permutation(list(combinations(range(11), 4))):
        if all(len({*row} & {*other}) <= most_shared for other in members):
            members.append(row)
    scores = rng.normal(size=(len(members), 2))
    spared = overlapping(scores, overlaps(np.array(members), most_shared))
    np.testing.assert_allclose(spared, every_pair(scores, members))
