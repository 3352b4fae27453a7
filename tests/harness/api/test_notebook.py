"""shoptune on a real Jupyter kernel."""

import base64
from dataclasses import replace

import nbformat
import psutil
import pytest
from jupyter_client.manager import start_new_kernel
from nbclient import NotebookClient
from processes import alive, write_gated_study
from support import ROOT, assert_mirrored, wait_for, write_study

import harness

pytestmark = pytest.mark.slow
NOTEBOOK = ROOT / "examples" / "notebook.ipynb"
HOSTILE = """instances = ["gen-3x3-1", "gen-3x3-2"]
repeats = 2
budget.evaluations = 50
solvers = [{ name = "ga", label = '<img src=x> $\\bad$' }, { name = "hdpso" }]
"""


def reply_to(client, request):
    while (message := client.get_shell_msg(timeout=300))["parent_header"]["msg_id"] != request:
        pass
    return message["content"]


def test_the_example_shows_progress_verdicts_and_figures(tmp_path):
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    NotebookClient(notebook, timeout=400, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    pages = [output.data["text/html"] for output in outputs if "text/html" in output.get("data", {})]
    assert '<progress value="48" max="48">' in pages[0]
    assert "48 runs, 48 solved now, 0 failed" in pages[1]
    assert "<td>climb</td>" in pages[1]
    assert "Best parameters: <code>reassign = " in pages[3]
    images = [output.data["image/png"] for output in outputs if "image/png" in output.get("data", {})]
    assert [base64.b64decode(image)[1:4] for image in images] == [b"PNG"] * 3
    assert "".join(output.get("text", "") for output in outputs).count("Starting Ray") == 1


def test_an_interrupted_cell_loses_nothing_leaves_no_process_and_resumes(tmp_path):
    write_gated_study(tmp_path, ["none", "a"])
    workspace = tmp_path / "shoptune-work"
    cell = "import shoptune; result = shoptune.run_study('study.toml', cpus=1); assert result.solved == 1"
    manager, client = start_new_kernel(cwd=str(tmp_path))
    try:
        kernel = psutil.Process(manager.provisioner.pid)
        asked = client.execute(cell, stop_on_error=False)
        wait_for(lambda: (tmp_path / "a.reached").exists() and len(harness.export("study", workspace)) == 1, 300)
        started = [process for process in kernel.children(recursive=True) if "ray" in process.name()]
        manager.interrupt_kernel()
        assert reply_to(client, asked)["ename"] == "KeyboardInterrupt"
        assert kernel.children() == []
        wait_for(lambda: not any(map(alive, started)))
        assert harness.status("study", workspace)[["state", "runs"]].values.tolist() == [["interrupted", 1]]

        (tmp_path / "a.open").touch()
        assert reply_to(client, client.execute(cell))["status"] == "ok"
        assert_mirrored(workspace, "study", harness.export("study", workspace))
        kept = kernel.children(recursive=True)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert started and kept
    wait_for(lambda: not any(map(alive, kept)))


def test_every_figure_of_the_report_is_a_call_and_names_stay_text(tmp_path):
    result = harness.run_study(write_study(tmp_path, HOSTILE), tmp_path / "work", cpus=1)
    page = harness.report("study", tmp_path / "work")
    assert set(result.figures()) == {path.stem for path in page.parent.glob("figures/*.svg")}
    for which in result.figures():
        result.figure(which).savefig(tmp_path / "figure.png")  # outside our style, $\bad$ would be a formula
    with pytest.raises(harness.InputError, match="unknown figure 'gant-1'; did you mean 'gantt-1'"):
        result.figure("gant-1")
    result = replace(result, warnings=["<img src=y>"], conclusions={"verdict": "<img src=z>"})
    assert "<img" not in result._repr_html_()
    assert result._repr_html_().count("&lt;img src=") == 3
    assert repr(result) == "<StudyResult study (benchmark): 8 runs, 8 solved now, 0 failed. <img src=z>>"
