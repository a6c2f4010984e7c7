"""Run notebooks. As a script, it writes their new outputs back."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def execute(notebook, folder):
    options = {"kernel_name": "python3", "timeout": 180, "record_timing": False, "store_widget_state": False}
    client = NotebookClient(notebook, resources={"metadata": {"path": str(folder)}}, **options)
    # nbclient would play a browser's part for widgets, and its replies can stall the kernel.
    client.comm_open_handlers = {"jupyter.widget": lambda message: None}
    return client.execute()


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]):
        nbformat.write(execute(nbformat.read(path, 4), path.parent), path)
