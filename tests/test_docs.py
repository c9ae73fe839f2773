"""The examples in the README and the docs run as written, page by page."""

import re
import shlex
import shutil

import pytest

import spn
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)[ ]*(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\((?!https?:)([^)#\s]*)(?:#([^)]*))?\)")


def path_of(page):
    return page.relative_to(ROOT).as_posix()


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def has_examples(page):
    kinds = {kind for kind, _, _ in BLOCK.findall(page.read_text("utf-8"))}
    return kinds & {"net", "console", "python"}


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(has_examples, PAGES)), ids=path_of)
def test_examples(page, cli, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "nets", tmp_path / "nets")
    monkeypatch.chdir(tmp_path)
    names = {}
    for kind, name, text in BLOCK.findall(page.read_text("utf-8")):
        if kind == "net":
            title = re.match(r"// (\S+\.net)\n", text)
            name = title[1] if title else "example.net"
        if name:
            (tmp_path / name).write_text(text, "utf-8")
        if kind == "net":
            assert spn.load(name).variables or spn.load(name).events
        elif kind == "python":
            exec(compile(text, page.name, "exec"), names)
        elif kind == "console":
            for line in re.findall(r"^\$ spn (.*)", text.replace("\\\n", " "), re.MULTILINE):
                command, _, status = line.partition("# exits ")
                outcome = cli(*shlex.split(command))
                assert outcome.status == int(status or 0), f"spn {line}\n{outcome.err}"


@pytest.mark.parametrize("page", PAGES, ids=path_of)
def test_links(page):
    for path, anchor in LINK.findall(prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [path for path in map(path_of, PAGES[1:]) if f"({path})" not in readme] == []
