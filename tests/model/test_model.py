import numpy as np
import pytest

from jgt.model import information
from jgt.model.assay import Assay
from jgt.model.setting import Setting


def test_capacity_matches_the_closed_forms():
    assert information.capacity(Assay(1, 1)) == pytest.approx(np.log(2))
    assert information.capacity(Assay(0.95, 0.95)) / np.log(2) == pytest.approx(0.713603, abs=1e-6)
    # The Z-channel that loses half its ones carries log(5 / 4).
    assert information.capacity(Assay(1, 0.5)) == pytest.approx(np.log(1.25))


def test_the_bound_is_the_entropy_in_bits_under_perfect_tests():
    assert information.tests_bound(0.05, Assay(1, 1)) == pytest.approx(0.286397, abs=1e-6)
    assert information.tests_bound(0.05, Assay(1, 1), error_rate=0.05) == 0


def test_dilution_costs_the_same_for_each_doubling_and_stops_at_a_coin():
    assay = Assay(0.99, 0.98, dilution=0.1, contamination=0.01)
    assert assay.at_size(8, np) == pytest.approx((0.96, 0.68))
    assert sum(assay.at_size(4096, np)) == pytest.approx(1)


@pytest.mark.parametrize(("prior", "spread"), [(0.02, 2), (0.5, 0.7), (0.05, 3), (0.001, 0.001)])
def test_spread_priors_have_the_asked_mean_and_spread(prior, spread):
    priors = Setting(5000, prior, prior_spread=spread).priors()
    assert priors.mean() == pytest.approx(prior, rel=1e-4)
    assert priors.std() / priors.mean() == pytest.approx(spread, rel=0.01)
