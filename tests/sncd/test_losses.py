from statistics import median_low

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sncd
from sncd.inputs.robust import paper_gamma
from tests.problems import assert_optimal, regression


def test_values():
    r = [-2.0, 0.0, 0.25]
    assert sncd.Quantile(0.25)(r).tolist() == [1.5, 0, 0.0625]
    assert sncd.Huber(0.5)(r).tolist() == [1.75, 0, 0.0625]
    assert sncd.Squared()(r).tolist() == [2, 0, 0.03125]


@given(
    st.lists(st.tuples(st.integers(-50, 50), st.integers(0, 4)), min_size=1).filter(
        lambda rows: any(w for _, w in rows)
    )
)
def test_the_papers_gamma_is_a_tenth_of_the_iqr_of_the_repeated_rows(rows):
    y, weights = np.array(rows).T
    gamma = paper_gamma(y * 1.0, weights * 1.0)
    iqr = np.ptp(np.percentile(y.repeat(weights), [25, 75]))
    distances = np.abs(y.repeat(weights) - np.median(y.repeat(weights)))
    off_median = distances[distances > 0]
    fallback = median_low(off_median) * len(off_median) / len(distances) if len(off_median) else 1
    assert gamma == pytest.approx((iqr or fallback) / 10)
    assert gamma == pytest.approx(paper_gamma(y.repeat(weights) * 1.0, None))


@pytest.mark.parametrize("shape", [(50, 5), (30, 60), (2000, 5)], ids=str)
@pytest.mark.parametrize("tau", [0.001, 0.999])
def test_extreme_quantiles(tau, shape):
    assert assert_optimal(*regression(*shape), sncd.Quantile(tau)).n_nonzero[-1] > 0
