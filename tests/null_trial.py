"""A trial in which nothing affects anything, for tests to add one feature to."""

import pandas as pd


def people(rng, n=500):
    age, sex, bmi = rng.normal(60, 12, n).round(), rng.integers(0, 2, n), rng.normal(27, 4, n).round(1)
    return pd.DataFrame(
        {"age": age, "sex": sex, "bmi": bmi, "d": rng.integers(0, 2, n), "y": rng.integers(0, 2, n)}
    )
