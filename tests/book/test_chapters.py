import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

import mortlib as ml

CHAPTERS = sorted((Path(__file__).parents[2] / "chapters").glob("*.ipynb"))
RUNNABLE = [path for path in CHAPTERS if path.stem != "papers"]


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)
def test_a_chapter_has_its_parts(path):
    cells = nbformat.read(path, 4).cells
    assert 3 <= sum(cell.source.startswith("```{exercise}") for cell in cells) <= 5
    in_solution = False
    for cell in cells:
        tags = cell.metadata.get("tags", [])
        in_solution |= cell.source.startswith("```{solution-start}")
        assert "solution" in tags or not in_solution
        in_solution &= not cell.source.startswith("```{solution-end}")
        assert cell.source.startswith("# Check") == ("remove-cell" in tags)
        assert cell.metadata.get("jupyter", {}).get("source_hidden", False) == bool(tags)
        assert path.stem == "papers" or not cell.get("outputs")


@pytest.fixture(scope="module")
def student_edition(root, tmp_path_factory):
    folder = tmp_path_factory.mktemp("student")
    subprocess.run([sys.executable, root / "scripts/student_edition.py", folder], check=True)
    return folder


@pytest.mark.parametrize("path", RUNNABLE, ids=lambda path: path.stem)
def test_the_student_edition_runs_anywhere_and_gives_nothing_away(student_edition, run, path):
    notebook = nbformat.read(student_edition / "chapters" / path.name, 4)
    text = "\n".join(cell.source for cell in notebook.cells)
    assert "# Your answer" in text
    assert not any(word in text for word in ("# Solution", "{solution-", "assert ", "papers.ipynb"))
    run(notebook)


def own_data(root, path):
    notebook = nbformat.read(root / "chapters/own-data.ipynb", 4)
    first = next(cell for cell in notebook.cells if cell.cell_type == "code")
    first.source = first.source.replace("PATH = None", f"PATH = {str(path)!r}")
    return notebook


@pytest.mark.parametrize(("code", "shock"), [("FRATNP", "[2020]"), ("USA", "[2020, 2021]")])
def test_your_own_data_runs_on_hmd(root, papers, run, tmp_path, code, shock):
    said = run(own_data(root, papers / "data/hmd" / code))
    assert f"Shock years left out: {shock}" in said
    assert len(list(tmp_path.glob("results-*/*"))) == 4


def test_your_own_data_runs_on_a_tiny_population(root, run, tiny, tmp_path):
    said = run(own_data(root, ml.write_table(tiny, tmp_path / "tiny.xlsx")))
    assert "Recommended correction: none" in said and "Model: CBD" in said


def test_the_papers_chapter_is_not_stale(root, papers, run, monkeypatch):
    def results(notebook):
        """The text of each cell's outputs, and the number of its figures."""
        return [
            (
                "".join(
                    o.get("text", "") + o.get("data", {}).get("text/html", "") for o in outputs
                ),
                sum("image/png" in o.get("data", {}) for o in outputs),
            )
            for outputs in (cell.get("outputs", []) for cell in notebook.cells)
        ]

    monkeypatch.setenv("MORTLIB_DATA", str(papers))
    notebook = nbformat.read(root / "chapters/papers.ipynb", 4)
    stored = results(notebook)
    run(notebook)
    assert results(notebook) == stored, "Run `make papers`, and read the chapter again."
