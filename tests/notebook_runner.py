"""Run notebooks. As a script, it writes their new outputs back."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def execute(notebook, folder):
    options = {"kernel_name": "python3", "timeout": 600, "record_timing": False}
    NotebookClient(notebook, resources={"metadata": {"path": str(folder)}}, **options).execute()
    notebook.metadata.pop("widgets", None)
    return notebook


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]):
        nbformat.write(execute(nbformat.read(path, 4), path.parent), path)
