"""The manual's commands run, and what it points to exists."""

import re
import shlex

import pytest

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "sh") and p.stem != "clusters"], ids=lambda p: p.stem
)
def test_the_commands_of_a_page_run_and_print_what_it_shows(page, cli, client, monkeypatch):
    cli("examples", "scenarios")
    printed = ""
    for shown in blocks(page, "toml"):  # one that begins with a file's name is taken from it
        if name := re.match(r"# (scenarios/\S+)\n", shown):
            keys = re.findall(r"^[^#\n]*\S(?= *(?:#|$))", shown, re.M)
            assert all(key in (ROOT / name[1]).read_text() for key in keys)
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        program, *words = shlex.split(line, comments=True)
        assert program == "sweep"
        printed += cli(
            *words, *["--scheduler", client.scheduler.address] * (words[0] == "run")
        ).stdout
    for shown in blocks(page, "text"):
        expected, found = (re.findall(r"-?[\d,]+\.\d\d", text) for text in (shown, printed))
        expected, found = ([float(x.replace(",", "")) for x in own] for own in (expected, found))
        runs = (found[k : k + len(expected)] for k in range(len(found)))
        assert expected and pytest.approx(expected, rel=1e-4) in runs
    monkeypatch.chdir(cli.folder)
    names = {"client": client}
    for code in blocks(page, "python"):
        exec(code.replace(", out=", ", client=client, out="), names)


@pytest.mark.slow
def test_the_notebook_runs(cli):
    import nbclient
    import nbformat

    cli("examples", "scenarios")
    folder = cli.folder / "scenarios"
    notebook = nbformat.read(folder / "study.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=folder, timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 2
    assert any("Reserve: 273,4" in output.get("text", "") for output in outputs)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_files_and_tests_exist(page):
    text = page.read_text()
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
    for path in re.findall(r"`((?:tests|engine|sweep|store|scenarios)/[\w./]*)`", text):
        assert (ROOT / path).exists()
    tests = "".join(file.read_text() for file in (ROOT / "tests").rglob("*.py"))
    for name in re.findall(r"`(test_\w+)`", text):
        assert f"def {name}(" in tests
