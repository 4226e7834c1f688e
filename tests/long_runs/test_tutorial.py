"""The tutorial runs in a real Jupyter kernel, and its numbers are right."""

import json

import nbformat
import pytest
from nbclient import NotebookClient
from scipy.special import i0

from support import EXAMPLES

CHECKS = """
import json
from genscheme.execution import progress

progress.Meter._delay = 0
progress.Meter.close = progress._NotebookBar.close = lambda self: None
sampler.sample(dt=0.01, steps=5000, store=False)
print(json.dumps([[found.D.value, found.D.stderr] for found in (result, short, longer)]))
"""


def read():
    return nbformat.read(EXAMPLES / "tutorial.ipynb", as_version=4)


def test_it_stores_no_outputs():
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in read().cells)


def test_it_goes_from_a_potential_to_d(tmp_path, monkeypatch):
    for name in ("TMPDIR", "IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    notebook = read()
    notebook.cells.append(nbformat.v4.new_code_cell(CHECKS))
    NotebookClient(notebook, startup_timeout=300, timeout=None).execute(cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 3
    assert not any("GenSchemeWarning" in output.get("text", "") for output in outputs)

    bar, printed = notebook.cells[-1].outputs
    assert "<progress value=" in bar.data["text/html"]
    (D, _), (_, short_error), (deep, error) = json.loads(printed.text)
    assert pytest.approx(1 / i0(1) ** 2, abs=2 * 3e-3) == D
    assert deep == pytest.approx(1 / i0(2) ** 2, abs=4.5 * error)
    assert error < short_error
