"""Numbers, labels and strays in a text column."""

import numpy as np
import pytest

from acupolicy.common.cells import type_column
from acupolicy.errors import InputError

MEASURED = [f"{tenths / 10}" for tenths in range(1, 200)]


def typed(cells):
    return type_column("crp", cells, ["number", "text"])[0]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.5", "", " 2 ", "NA", ".", "-", "1e3"], [1.5, np.nan, 2, np.nan, np.nan, np.nan, 1000]),
        (["1,234.5", "12,34,567", "1'000"], [1234.5, 1234567, 1000]),
        (["1.234,5", "2 000", "0,5"], [1234.5, 2000, 0.5]),
        (["1.234", "2.500"], [1.234, 2.5]),
        (["$1,200.50", "($3.00)", "-$4"], [1200.5, -3, -4]),
        (["7%", "12.5 %"], [0.07, 0.125]),
        (["\u22121.5", "\uff11\uff12", "-Inf"], [-1.5, 12, -np.inf]),
    ],
)
def test_numbers(cells, expected):
    numbers = typed(cells)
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
    assert typed(cells).tolist() == cells
    assert typed(cells * 20).tolist() == cells * 20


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
        typed(cells)


@pytest.mark.parametrize("last", ["007", "1-2", "e", "NA", " 5 ", "1e3", "9007199254740993"])
def test_the_last_cell_of_a_long_column_counts_as_in_a_short_one(last):
    def reading(n_before):
        try:
            values = typed([*map(str, range(n_before)), last])
        except InputError:
            return "refused"
        return values.dtype, str(values.iloc[-1])

    assert reading(25_000) == reading(20)
