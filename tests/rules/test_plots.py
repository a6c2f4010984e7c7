"""No text in a tree's picture covers another, or leaves the figure."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import acupolicy as acu

STEM = "Has the participant ever been diagnosed with any of the following conditions? (choice={})"


def full_tree(depth, name):
    X = pd.DataFrame(itertools.product([0, 1], repeat=4), columns=[name.format(j) for j in range(4)])
    return acu.policy_tree(X, np.eye(2)[X.iloc[:, :depth].sum(axis=1).astype(int) % 2], depth, n_jobs=1)


def assert_clear(ax):
    ax.figure.canvas.draw()
    boxes = [(text.get_bbox_patch() or text).get_window_extent() for text in ax.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert all(ax.figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


@pytest.mark.slow
@pytest.mark.parametrize("size", [None, (6.4, 4.8), (4, 3), (12, 2.5)])
@pytest.mark.parametrize("name", [STEM, "W" * 60 + "{}", "x{}"], ids=["sentence", "word", "short"])
@pytest.mark.parametrize("depth", [0, 1, 3, 4])
def test_no_text_overlaps(depth, name, size):
    tree = full_tree(depth, name)
    assert tree.n_leaves == 2**depth
    ax = tree.plot(size and plt.subplots(figsize=size)[1])
    assert_clear(ax)
    assert size or ax.texts[0].get_fontsize() > 9


def test_a_shrunken_figure_moves_long_names_to_a_key():
    ax = full_tree(3, STEM).plot()
    assert_clear(ax)
    assert "participant" in ax.texts[0].get_text()
    ax.figure.set_size_inches(5, 3.5)
    assert_clear(ax)
    assert ax.texts[0].get_text().startswith("[1]")
    assert "[1] Has the participant" in ax.texts[-1].get_text()
