import numpy as np
import pytest

from solver.kernels.powers import REACH, power, power_table


def test_it_is_the_power_to_the_last_bits():
    exponents = np.array([0.0, -0.074, -0.5, -2.0])
    table = power_table(exponents)
    for y in [1.0, np.nextafter(2, 1), 2.0, np.nextafter(REACH, 1), *np.geomspace(1, REACH, 500, endpoint=False)]:
        assert [power(table, row, y) for row in range(4)] == pytest.approx(y**exponents, rel=1e-15, abs=0)


def test_a_steep_curve_gets_no_table():
    assert len(power_table(np.array([-0.1, -3.0]))) == 0
