import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from twinmend.analysis.ranksum import rank_sum

SAMPLES = st.lists(st.integers(0, 8).map(float), min_size=1, max_size=40).map(np.array)


@given(SAMPLES, SAMPLES)
def test_it_equals_scipy_and_the_definition_of_cliffs_delta(first, second):
    ours = rank_sum(first, second)
    assert ours.cliffs_delta == pytest.approx(np.sign(first[:, None] - second).mean())
    if len({*first, *second}) > 1:
        theirs = scipy.stats.mannwhitneyu(first, second, alternative="greater", method="asymptotic")
        assert ours.p_value == pytest.approx(theirs.pvalue)


@pytest.mark.parametrize(
    ("wins", "effect"), [(14, "negligible"), (15, "small"), (33, "medium"), (48, "large")]
)
def test_effect_sizes(wins, effect):
    assert rank_sum(np.array([1.0] * wins + [0.0] * (100 - wins)), np.zeros(10)).effect == effect
