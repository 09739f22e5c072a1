"""The manual's examples run, in order, and print what the manual says.

A `toml` block with a title is saved under that name. In `sh` and `console` blocks each kofn command
runs, and must end with status 0 or the one that a comment `# exits with N` gives. A `console`
block's other lines must be among those printed. Use `text` for what cannot run here.
"""

import re
import shlex

import pytest

from kofn.cli import main, make_parser
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: title="(.*?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def execute(line, capsys):
    words = shlex.split(line, comments=True)[1:]
    words, target = (words[:-2], words[-1]) if ">" in words else (words, None)
    status = main(words)
    out, err = capsys.readouterr()
    wanted = re.search(r"# exits with (\d+)", line)
    assert status == (int(wanted[1]) if wanted else 0), f"{line}\n{out}{err}"
    if target:
        with open(target, "w", encoding="utf-8") as file:
            file.write(out)
    return out + err


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names, printed = {"__name__": "__main__"}, ""
    for language, title, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title:
            (tmp_path / title).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, str(page), "exec"), names)
        elif language in ("sh", "console"):
            for line in text.replace("\\\n", " ").splitlines():
                if line.removeprefix("$ ").startswith("kofn "):
                    printed = execute(line.removeprefix("$ "), capsys)
                elif language == "console" and line.strip() not in ("", "..."):
                    assert line.rstrip() in printed.splitlines(), printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_manual_names_every_command_and_flag():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    commands = make_parser()._subparsers._group_actions[0].choices
    for name, parser in commands.items():
        assert f"kofn {name}" in manual
        flags = {flag for action in parser._actions for flag in action.option_strings}
        assert not {flag for flag in flags - {"-h", "--help"} if flag not in manual}
