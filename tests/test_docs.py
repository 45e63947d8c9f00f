"""Every page's Python runs, its studies load, its commands parse, and its links lead somewhere.

A page's blocks run in order, in one namespace and one folder. A TOML block whose first line is ``# NAME.toml`` is
saved under that name. A block after ``<!-- needs: ... -->`` wants something of the reader's, and is only parsed.
"""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

from validation import load_study
from validation.commands.main import _parser

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"(?P<needs><!-- needs:[^\n]*-->\s*)?^```(?P<language>\w*)\n(?P<code>.*?)^```", re.M | re.S)
pages = pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)


@pages
def test_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "snippet"}
    for block in BLOCK.finditer(page.read_text(encoding="utf-8")):
        code = block["code"]
        if block["language"] == "python":
            compiled = compile(code, page.name, "exec")
            if not block["needs"]:
                exec(compiled, namespace)
        elif block["language"] == "toml":
            tables = tomllib.loads(code)
            if name := re.match(r"# (\S+\.toml)\n", code):
                Path(name[1]).write_text(code, encoding="utf-8")
            if "body" in tables and not block["needs"]:
                assert load_study(tables).pattern_count
        elif block["language"] in ("sh", "bash", "console"):
            for line in re.findall(r"^[ $]*(?:\S*/)?eit-bempp ([^\n>|&;]*)", code.replace("\\\n", " "), re.M):
                words = shlex.split(re.sub(r'"?\$\w+"?', "1", line), comments=True)
                assert "--help" in words or _parser(words).parse_args(words).main


@pages
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", BLOCK.sub("", page.read_text(encoding="utf-8")))
    assert [target for target in targets if not (page.parent / target).exists()] == []
