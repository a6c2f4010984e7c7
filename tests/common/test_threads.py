"""Tasks on threads leave the cores to each other."""

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from acupolicy.common.parallel import one_blas_thread, run_tasks


def numpys_threads():
    found = [own for own in threadpool_info() if "numpy" in own["filepath"] and own["user_api"] == "blas"]
    return found[0]["num_threads"] if found else pytest.skip("NumPy here has no BLAS of its own to limit")


@one_blas_thread
def task(matrix, _):
    matrix @ matrix
    return numpys_threads()


def test_matrix_products_in_tasks_keep_to_one_thread_and_the_limit_is_lifted():
    with threadpool_limits(2, "blas"):
        assert numpys_threads() == 2
        assert run_tasks(task, np.eye(3), range(6), n_jobs=2) == [1] * 6
        assert numpys_threads() == 2
