"""Numbers, labels and strays in a text column."""

import numpy as np
import pandas as pd
import pytest

from acupolicy.errors import InputError
from acupolicy.files import numbers_from_text

MEASURED = [f"{tenths / 10}" for tenths in range(1, 200)]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.5", None, " 2 ", "NA", ".", "-", "1e3"], [1.5, np.nan, 2, np.nan, np.nan, np.nan, 1000]),
        (["1,234.5", "12,34,567", "1'000"], [1234.5, 1234567, 1000]),
        (["1.234,5", "2 000", "0,5"], [1234.5, 2000, 0.5]),
        (["1.234", "2.500"], [1.234, 2.5]),
        (["$1,200.50", "($3.00)", "-$4"], [1200.5, -3, -4]),
        (["7%", "12.5 %"], [0.07, 0.125]),
        (["\u22121.5", "\uff11\uff12", "-Inf"], [-1.5, 12, -np.inf]),
    ],
)
def test_numbers(cells, expected):
    numbers = numbers_from_text(pd.Series(cells), "x")
    assert numbers.dtype == np.float64
    np.testing.assert_array_equal(numbers, expected)


@pytest.mark.parametrize(
    "cells",
    [
        ["0", "1", "2", "3+"],
        ["None", "1", "2"],
        ["00005", "12345"],
        ["$11-$25k", "> $50k"],
        ["1_000", "2_000"],
        ["+", "-"],
        ["12345678901234567890", "12345678901234567891"],
    ],
)
def test_labels(cells):
    assert numbers_from_text(pd.Series(cells * 20), "x") is None


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([*MEASURED, "<0.1"], r"'crp'.*'<0.1'.*row 200.*--missing.*--categorical"),
        (MEASURED + ["<0.1"] * 2000, "'<0.1'"),
        (["0.4", "<0.1"], "'<0.1'"),
        ([*map(str, range(40)), "None"], "'None'"),
        ([f"{dose} mg" for dose in MEASURED], "'0.1 mg'"),
        (["1,234", "2,500"], "--decimal"),
        (["1.5", "2,5"], "mixes decimal points and decimal commas"),
        (["5%", "0.2"], "mixes units"),
        (["$5", "€6"], "mixes units"),
    ],
)
def test_doubtful_numbers_are_refused(cells, message):
    with pytest.raises(InputError, match=message):
        numbers_from_text(pd.Series(cells), "crp")
