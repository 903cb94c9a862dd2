"""The examples in the README and the docs run, their links lead somewhere, and their flags exist.

A page's Python blocks run in order, in one namespace and an empty folder. To leave one out, put
`<!-- not run: reason -->` on the line before it.
"""

import re
import shlex
from urllib.parse import unquote

import pytest
import typer

from sparsefolio.cli.app import build_app
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(
    r"^(?P<not_run><!-- not run: .+ -->\n)?```(?P<language>\w*)\n(?P<code>(?s:.*?))^```$",
    re.MULTILINE,
)
COMMAND = re.compile(r"^(?:\$ )?(?:\S*/)?sparsefolio (.*)", re.MULTILINE)
PROGRAM = typer.main.get_command(build_app())

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def read(page):
    return page.read_text(encoding="utf-8")


def prose(page):
    return FENCE.sub("", read(page))


def examples(page):
    """Each is padded, so that a traceback gives the page's own line numbers."""
    text = read(page)
    return [
        "\n" * text.count("\n", 0, block.start("code")) + block["code"]
        for block in FENCE.finditer(text)
        if block["language"] == "python" and not block["not_run"]
    ]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def inline_code(page):
    return re.findall(r"`([^`\n]+)`", prose(page))


def commands(page):
    """The words after `sparsefolio`, in blocks and within the text."""
    blocks = [b["code"] for b in FENCE.finditer(read(page)) if b["language"] != "python"]
    text = "\n".join([*blocks, *inline_code(page)]).replace("\\\n", " ")
    return [shlex.split(line, comments=True) for line in COMMAND.findall(text)]


def flags_of(command):
    options = command.params
    return {"--help", *(flag for one in options for flag in (*one.opts, *one.secondary_opts))}


def all_flags(command):
    return flags_of(command).union(*map(all_flags, getattr(command, "commands", {}).values()))


def unknown_word(words):
    """The first command or flag that does not exist. A word in capitals stands for any."""
    command = PROGRAM
    for word in words:
        if word.startswith("--"):
            if word.partition("=")[0] not in flags_of(command):
                return word
        elif hasattr(command, "commands"):
            if word.isupper():
                return None
            if word not in command.commands:
                return word
            command = command.commands[word]
    return None


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    if any("from skfolio" in one for one in examples(page)):
        pytest.importorskip("skfolio")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for example in examples(page):
        exec(compile(example, page, "exec"), namespace)


@every_page
def test_relative_links_resolve(page):
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page)):
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


@every_page
def test_the_commands_shown_exist(page):
    assert [(word, words) for words in commands(page) if (word := unknown_word(words))] == []


@every_page
def test_the_flags_named_in_the_text_exist(page):
    named = {code.split()[0] for code in inline_code(page) if re.match(r"--\w", code)}
    assert named - all_flags(PROGRAM) == set()


def test_a_wrong_command_would_be_found():
    assert unknown_word(["optimise", "prices.csv"]) == "optimise"
    assert unknown_word(["optimize", "prices.csv", "--points", "5"]) == "--points"
    assert unknown_word(["bench", "lamb"]) == "lamb"
    assert ["backtest", "--study", "study.toml"] in commands(ROOT / "docs" / "tutorial.md")
