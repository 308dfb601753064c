import math

import pytest

from calib_monitor.numbers import finite, format_evidence


@pytest.mark.parametrize(
    ("log_e", "text"),
    [
        (0, "1"),
        (math.log(0.82), "0.82"),
        (math.log(1250), "1,250"),
        (math.log(9.99e6), "9.99 million"),
        (math.log(3.1) + 412 * math.log(10), "over a trillion"),
        (math.log(2e-9), "below 0.001"),
        (finite(math.inf), "infinite"),
    ],
)
def test_evidence_prints_at_any_size(log_e, text):
    assert format_evidence(log_e) == text
