"""No figure moves unless a change means it to. See recorded_studies.py."""

import json

import numpy as np
import pytest

from recorded_studies import RECORD, STUDIES, figures_of

RECORDED = json.loads(RECORD.read_text())


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_the_figures_are_those_recorded(name, default_repeats):
    found, recorded = figures_of(name), dict(RECORDED[name])
    assert found.pop("decisions") == recorded.pop("decisions")
    assert found.keys() == recorded.keys()
    for title in recorded:
        now, before = (np.array(own[title].split(), float) for own in (found, recorded))
        # Some models are fitted in single precision, whose last digits depend on the processor.
        np.testing.assert_allclose(now, before, rtol=1e-4, atol=1e-4, err_msg=title)
