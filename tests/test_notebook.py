"""The worked notebook runs in a real kernel, and shows what its text says."""

import nbformat
from nbclient import NotebookClient

from tests.support import ROOT

VERDICTS = "print(dict(zip(comparison.grid['test'], comparison.grid['verdict'])))"


def test_the_notebook_judges_python_and_r_and_flags_the_invalid_test(r, tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    notebook = nbformat.read(ROOT / "docs/own-methods.ipynb", as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(VERDICTS))
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()

    verdicts = notebook.cells[-1].outputs[0].text
    assert "'z_test': 'unreliable'" in verdicts
    assert "'limma_trend': 'holds'" in verdicts
    assert "'yuen'" in verdicts and "not run" not in verdicts
    shown = [
        output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())
    ]
    pages = [data.get("text/html", "") for data in shown]
    assert sum("<table" in page for page in pages) == 3
    assert sum("</progress> Comparing" in page for page in pages) == 1
    assert sum("image/png" in data for data in shown) == 2
    assert (tmp_path / "results/report.html").is_file()
