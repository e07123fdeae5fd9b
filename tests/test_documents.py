"""The code in the README, the manual, the examples and the notebooks runs."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.study


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def by_name(paths, *marks):
    return [pytest.param(path, id=path.name, marks=marks) for path in sorted(paths)]


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    return tmp_path


def python(folder, *arguments):
    run = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert not re.search("VamjaxWarning: (?!The model misses)", run.stderr)  # as NaCl's fits do
    return run.stdout


@pytest.mark.parametrize(
    "page", by_name(p for p in [ROOT / "README.md", *ROOT.glob("docs/*.md")] if blocks(p, "python"))
)
def test_python_in_the_docs(page, folder):
    assert python(folder, "-c", "\n".join(blocks(page, "python")))


def test_the_case_in_the_docs(cli, tmp_path):
    (tmp_path / "case.toml").write_text(blocks(ROOT / "docs" / "case-files.md", "toml")[0], "utf-8")
    assert cli("run", "case.toml")[0] == 0


@pytest.mark.parametrize(
    "name",
    [path.stem for path in sorted(ROOT.glob("examples/*.toml")) if path.stem != "two_properties"],
)
def test_example_cases_by_the_command_that_is_suggested(cli, name):
    suggested = cli("example", name)[1].split("vamjax ")[1].split()
    is_slow = name == "rain"  # on twice the cells
    code, _, err = cli(*suggested, *["--no-grid-error"] * is_slow)
    assert code == 0
    assert "warning" not in err


def test_comparing_the_two_nacl_models(cli, tmp_path):
    cli("example", "nacl")
    assert cli("fit", "nacl/collisional.toml", "nacl/linear.toml", "--out", "out")[0] == 0
    assert (tmp_path / "out" / "comparison.csv").read_text().splitlines()[1].startswith("linear,")


def test_own_kernel(folder):
    by_rate, by_threshold = map(
        float, re.findall(r"by \w+ (\S+?),?\s", python(folder, "examples/own_kernel.py"))
    )
    assert by_rate < 0 < by_threshold


@pytest.mark.long
def test_the_best_cooling_curve_beats_a_straight_one(folder):
    straight, best = map(
        float, re.findall(r"(\S+) µm", python(folder, "examples/cooling_curve.py"))
    )
    assert best > 1.02 * straight


def test_flow_cells(folder):
    number = 1.0
    for _ in range(10):  # each cell's balance: (upstream − N) / 0.2 = N² / 2
        number = ((1 + 0.4 * number) ** 0.5 - 1) / 0.2
    output = python(folder, "examples/flow_cells.py")
    assert f"outlet: {number:.3f}" in output
    assert "inlet: 1.0000" in output


@pytest.mark.long
@pytest.mark.optimised
def test_the_posterior_agrees_with_the_error_bars(folder):
    lines = python(folder, "examples/posterior.py").splitlines()
    assert len(lines) == 3
    for line in lines:
        (median, spread), (estimate, error) = (
            map(float, pair) for pair in re.findall(r"(\S+) ± ([^\s,]+)", line)
        )
        assert abs(median - estimate) < error
        assert 1 / 3 < spread / error < 3


FIRST, *LATER = sorted(ROOT.glob("notebooks/*.ipynb"))


@pytest.mark.parametrize("path", by_name([FIRST]) + by_name(LATER, pytest.mark.long))
def test_notebooks_run_and_draw(path):
    import nbclient
    import nbformat

    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, cwd=path.parent, timeout=900)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.long
def test_the_best_circuit_meets_its_size_with_fewer_fines(folder):
    lines = python(folder, "examples/best_circuit.py").splitlines()
    (_, before, _), (size, fines, load) = (
        map(float, re.search(r"P80 (\S+) µm, fines (\S+)%, circulating load (\S+)%", line).groups())
        for line in lines
    )
    assert (size, load) == (150, 400)
    assert fines < before
