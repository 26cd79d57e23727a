"""Every page of the manual is followed from top to bottom, in an empty folder.

After a block's language: `file=NAME` saves it, `output` must appear in what the last command printed, `exit=N` is the
status expected, `needs=PROGRAM` is skipped without it, and `not-run` is for installs and other people's clusters.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, needs_posix

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(.*?)\n(.*?)^```", re.M | re.S)
RUNNERS = {"sh": ["bash", "-eo", "pipefail", "-c"], "python": [sys.executable, "-c"]}
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def steps(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(language, *label.partition("=")[::2], body) for language, label, body in blocks if label != "not-run"]


@needs_posix
@pytest.mark.parametrize("page", [page for page in PAGES if steps(page)], ids=lambda page: page.name)
def test_what_a_page_shows_works(page, tmp_path):
    printed, lacking = "", []
    for language, key, value, body in steps(page):
        if key == "file":
            (tmp_path / value).write_text(body)
        elif key == "output":
            assert [line for line in body.splitlines() if line != "..." and line not in printed] == []
        elif key == "needs" and not shutil.which(value):
            lacking.append(value)
        elif language in RUNNERS:
            done = subprocess.run(
                [*RUNNERS[language], body], cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True
            )
            assert (done.returncode, bool(done.stderr)) == ((int(value), True) if key == "exit" else (0, False)), (
                done.stderr
            )
            printed = done.stdout
    if lacking:
        pytest.skip(f"the rest of the page works, but {lacking[0]} is not installed")


def test_every_link_leads_to_a_file_and_heading():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([^)]+)\)", page.read_text(encoding="utf-8"))]
    assert {f"docs/{page.name}" for page in PAGES[1:]} <= {link for _, link in links}
    for page, link in links:
        name, _, anchor = link.partition("#")
        name = name or page.name
        assert (page.parent / name).exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / name).read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], link
