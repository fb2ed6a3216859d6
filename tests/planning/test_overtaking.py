import math

import pytest

from twin.planning.overtaking import fit_overtaking, overtaking_curve


def test_the_curve_is_the_papers_formula():
    a = 1 / sum((x - 10) * x * math.exp(-0.3 * x) for x in range(1, 11))
    printed = [0.6 * (a * x - a * 10) * x * math.exp(-0.3 * x) for x in range(1, 10)]
    assert overtaking_curve(0.6, 0.3, 10) == pytest.approx([0.4, *printed])


@pytest.mark.parametrize("shape", [-10, 10])
def test_extreme_shapes_still_give_a_distribution(shape):
    assert sum(overtaking_curve(0.5, shape, 500)) == pytest.approx(1)


def test_a_fit_recovers_the_parameters():
    counts = {x: round(chance * 1e6) for x, chance in enumerate(overtaking_curve(0.7, 0.35, 20))}
    assert fit_overtaking(counts, 20) == pytest.approx((0.7, 0.35, 0), abs=1e-4)


def test_a_fit_says_when_the_curve_has_the_wrong_form():
    assert fit_overtaking({0: 100, 1: 450, 9: 450}, 10).error > 0.3
