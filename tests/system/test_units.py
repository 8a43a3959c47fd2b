import contextlib
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known import close

from noma_cvx import InputError
from noma_cvx.system.declaration import units

WATTS_36_DBM = 10**0.6


@pytest.mark.parametrize(
    ("kind", "text", "value"),
    [
        *(
            (units.POWER, t, WATTS_36_DBM)
            for t in ("36 dBm", "36dBm", "36 dbm", "36\u00a0dBm", "6 dBW")
        ),
        (units.POWER, "−30 dBm", 1e-6),
        (units.POWER, "2 mW", 2e-3),
        (units.POWER, "2 MW", 2e6),
        (units.POWER, "2 µW", 2e-6),
        (units.POWER, "0,5 W", 0.5),
        (units.POWER, "1e-3", 1e-3),
        (units.SIZE, "500 MB", 4e9),
        (units.SIZE, "500 Mb", 5e8),
        (units.SIZE, "500 MBytes", 4e9),
        (units.SIZE, "1 000 kbit", 1e6),
        (units.SIZE, "1,000,000 bits", 1e6),
        (units.SIZE, "1 MiB", 8 * 2**20),
        (units.FREQUENCY, "5 mhz", 5e6),
        (units.DENSITY, "-170 dBm/Hz", 1e-20),
        (units.LENGTH, "1.5km", 1500),
        (units.CACHE, "20 %", 0.2),
        (units.SHARE, "-20 dB", 0.01),
    ],
)
def test_spellings(kind, text, value):
    assert kind.read(text) == close(value, 1e-14)


@pytest.mark.parametrize(
    ("kind", "value", "words"),
    [
        (units.SIZE, "500 mb", "MB for bytes or Mb for bits"),
        (units.POWER, "5 mw", "mW for milliwatts"),
        (units.FREQUENCY, "5 mHz", "ambiguous"),
        (units.SIZE, "1,000 MB", "decimals or thousands"),
        (units.POWER, "36 dB", "not a unit for a power"),
        (units.POWER, -172.6, "unit in dB"),
        (units.POWER, math.nan, "not a finite number"),
        (units.POWER, 10**400, "not a finite number"),
        (units.POWER, "9000 dBm", "out of range"),
        (units.POWER, True, "not a quantity"),
        (units.POWER, 0, "above zero"),
    ],
)
def test_refusals(kind, value, words):
    with pytest.raises(InputError, match=words):
        kind.read(value)


@settings(max_examples=400)
@given(st.text("0123456789.,_ eE+-−dBmWMk%/\u00a0") | st.text() | st.floats() | st.integers())
def test_anything_is_a_finite_quantity_or_an_input_error(value):
    for kind in (units.POWER, units.SIZE, units.CACHE, units.DECIBELS):
        with contextlib.suppress(InputError):
            assert math.isfinite(kind.read(value))
