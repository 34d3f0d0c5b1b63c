"""The fewest prices that present betas need. ``test_scenario_twins`` holds their formula."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skforecast_bn.portfolio._betas import fit_betas


@pytest.mark.parametrize("n_drivers", [1, 2])
def test_the_drivers_must_share_three_more_dates_than_their_number(n_drivers):
    drivers = np.random.default_rng(0).standard_normal((n_drivers + 3, n_drivers))
    weights = np.ones(n_drivers)
    assert_allclose(fit_betas(drivers, drivers, weights).slopes, np.eye(n_drivers), atol=1e-9)
    with pytest.raises(ValueError, match=f"share only {n_drivers + 2} dates"):
        fit_betas(drivers[1:], drivers[1:], weights)
