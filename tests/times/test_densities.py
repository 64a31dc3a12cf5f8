"""The densities that fits use, against SciPy's."""

import numpy as np
import pytest
from scipy import special, stats

import optq

TIMES = np.array([1e-6, 0.3, 2.0, 9.0, 80.0])


@pytest.mark.parametrize(
    ("written", "scipys"),
    [
        ({"dist": "exponential", "mean": 2}, stats.expon(scale=2)),
        ({"dist": "erlang", "mean": 2, "k": 3}, stats.gamma(3, scale=2 / 3)),
        ({"dist": "gamma", "shape": 0.4, "scale": 5}, stats.gamma(0.4, scale=5)),
        ({"dist": "gamma", "shape": 600, "scale": 0.1}, stats.gamma(600, scale=0.1)),
        ({"dist": "weibull", "shape": 2.5, "scale": 3}, stats.weibull_min(2.5, scale=3)),
        ({"dist": "lognormal", "mu": 0, "sigma": 0.1}, stats.lognorm(0.1)),
    ],
)
def test_densities_and_tails_in_logarithms(written, scipys):
    time = optq.Time.of(**written)
    assert time.log_density(TIMES) == pytest.approx(scipys.logpdf(TIMES), rel=1e-11)
    assert time.log_survival(TIMES) == pytest.approx(scipys.logsf(TIMES), rel=1e-11)


def test_a_mixture_keeps_its_digits_where_its_density_underflows():
    chances, means = np.array([0.1, 0.9]), np.array([0.05, 0.01])
    time = optq.Time.of("hyperexponential", probabilities=chances.tolist(), means=means.tolist())
    exponents = -TIMES[:, None] / means
    assert time.log_density(TIMES) == pytest.approx(special.logsumexp(exponents, axis=1, b=chances / means))
    assert time.log_survival(TIMES) == pytest.approx(special.logsumexp(exponents, axis=1, b=chances))
