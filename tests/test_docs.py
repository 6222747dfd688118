"""The manual's examples run, and its references are complete."""

import csv
import doctest
import re
import shlex
from pathlib import Path

import pytest
import typer

import jpaired as jp
from jpaired.cli._app import app

ROOT = Path(__file__).parent.parent
PAGES = {path.name: path.read_text("utf-8") for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
COMMANDS = typer.main.get_command(app).commands


def blocks(language, text):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.mark.parametrize("name", [name for name, text in PAGES.items() if blocks("pycon", text)])
def test_python_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest("\n".join(blocks("pycon", PAGES[name])), {}, name, name, 0)
    assert doctest.DocTestRunner().run(examples).failed == 0


def test_commands_parse():
    lines = re.findall(r"(?:^|&& )jpaired (.*)", "".join(blocks("sh", "".join(PAGES.values()))), re.MULTILINE)
    parsed = {COMMANDS[name].make_context(name, rest).info_name for name, *rest in map(shlex.split, lines)}
    assert parsed == set(COMMANDS)


def test_grids_load(tmp_path):
    (tmp_path / "grid.toml").write_text(*blocks("toml", PAGES["simulation.md"]))
    paths = [tmp_path / "grid.toml", *sorted(ROOT.glob("docs/validation/*.toml"))]
    assert [len(jp.simulation.Study.from_toml(path).scenarios) for path in paths] == [8, 360, 72]


def test_every_flag_and_public_name_is_documented():
    flags = {flag for command in COMMANDS.values() for option in command.params for flag in option.opts}
    assert flags - set(re.findall(r"--[\w-]+", PAGES["commands.md"] + PAGES["input.md"])) == {"file", "grid"}
    modules = (jp, jp.core, jp.classical, jp.datasets, jp.report, jp.simulation, jp.verification)
    assert {name for module in modules for name in module.__all__} - set(re.findall(r"\w+", PAGES["api.md"])) == set()


def test_links_lead_somewhere():
    for name, text in PAGES.items():
        folder = ROOT if name == "README.md" else ROOT / "docs"
        assert [link for link in re.findall(r"\]\(([^)#]+)", text) if not (folder / link).exists()] == []


def test_the_stored_study_is_what_the_code_gives():
    with (ROOT / "docs/validation/paper.csv").open() as file:
        stored = [row for row in csv.DictReader(file) if (row["scenario"], row["method"]) == ("215", "score")]
    scenario = jp.simulation.Study.preset("paper").scenarios[214]
    records = jp.coverage(scenario, rng=int(stored[0]["seed"]), measures=["rte"], methods=["score"])
    for name in ("coverage", "width"):
        assert [record[name] for record in records] == pytest.approx([float(row[name]) for row in stored])
