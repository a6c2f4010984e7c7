"""Memory that threads have freed must not add to the peak of the work that follows."""

import platform
import subprocess
import sys

import pytest

# Each task frees 100 MB in small pieces, between pieces that it keeps, so the heap cannot simply shrink.
PROGRAM = """
import time
import psutil
from acupolicy.common.parallel import run_tasks

def task(shared, item):
    time.sleep(0.25)  # After shorter tasks, nothing is handed back.
    return [bytearray(b"x" * 50_000) for _ in range(2_000)][::100]

before = psutil.Process().memory_info().rss
kept = run_tasks(task, None, [0, 1], n_jobs=2)
print(psutil.Process().memory_info().rss - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only GNU's C library is asked for its memory")
def test_what_threads_free_goes_back_to_the_system():
    child = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, check=True)
    assert int(child.stdout) < 30e6
