"""The manual's commands, plant-file snippets and links."""

import re
import shlex
import shutil
import sys
import tomllib
from pathlib import Path

import pytest
import typer.main

from plc_emulators.cli import app as emulator_app
from tests.command_line import twin
from twin.cli.app import app

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
pytestmark = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())

# These need equipment, a person or minutes. Their own tests run them; here only their options are checked.
NOT_RUN = {"demo", "run", "shadow", "view", "probe", "study", "--live", "--external", "--scheduler"}
SHORTENED = {
    "simulate": ["--duration=20m"],
    "compare": ["--duration=10m", "--seeds=1"],
    "soak": ["--duration=5m", "--seeds=1"],
}


def blocks(page, *languages):
    return re.findall(rf"^```(?:{'|'.join(languages)})\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def commands(page):
    lines = "\n".join(blocks(page, "sh", "console")).replace("\\\n", " ").splitlines()
    found = (re.match(r"(?:\$ )?(?:\.venv/bin/)?((?:twin|plc-emulator) .*)", line) for line in lines)
    return [shlex.split(match[1], comments=True) for match in found if match]


def test_its_commands_work(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])
    monkeypatch.setattr("twin.runtime.jobs._cores", lambda: 1)
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True)
    for program, *arguments in commands(page):
        command, rest = typer.main.get_command(app if program == "twin" else emulator_app), arguments
        while hasattr(command, "commands"):
            command, rest = command.commands[rest[0]], rest[1:]
        command.make_context(program, list(rest))
        # test_connecting.py follows that page step by step, with equipment.
        if program == "twin" and not NOT_RUN & set(arguments) and page.name != "connecting.md":
            outcome = twin(*arguments, *SHORTENED.get(arguments[0], ()))
            assert outcome.code == 0, f"{shlex.join(arguments)}\n{outcome.err}"


def test_its_snippets_are_toml_and_its_links_lead_somewhere(page):
    for snippet in blocks(page, "toml"):
        assert tomllib.loads(snippet)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
