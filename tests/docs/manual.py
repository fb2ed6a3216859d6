"""What the manual's pages tell a reader to type."""

import re
import shlex
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, *languages):
    return re.findall(rf"^```(?:{'|'.join(languages)})\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def scripts(page):
    """Each block's commands, as lists of words. In a console block, a line without a prompt is output."""
    found = re.findall(r"^```(sh|console)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    return [
        [
            shlex.split(line.removeprefix("$ "), comments=True)
            for line in text.replace("\\\n", " ").splitlines()
            if language == "sh" or line.startswith("$ ")
        ]
        for language, text in found
    ]
