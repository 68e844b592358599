"""Run every notebook from top to bottom, and fail on the first error. ``--write`` keeps the outputs."""

import sys
import tempfile
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient


def run(path):
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        # Over files, so that no port is opened.
        kernel = AsyncKernelManager(transport="ipc", ip=str(Path(folder, "kernel")))
        client = NotebookClient(
            notebook, kernel, timeout=600, record_timing=False, resources={"metadata": {"path": folder}}
        )
        return client.execute(cleanup_kc=True)


if __name__ == "__main__":
    paths = sorted(Path(__file__).parent.glob("*.ipynb"))
    assert paths
    for path in paths:
        notebook = run(path)
        if "--write" in sys.argv:
            nbformat.write(notebook, path)
        print(f"Ran {path.name}", flush=True)
