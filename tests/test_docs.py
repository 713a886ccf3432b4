"""The manual, followed as a reader would follow it.

Every Python block is run, and so is every command of the tutorials. Other twinrig commands are only parsed. A block
that follows the line `<!-- needs a bench -->` is checked but never run. A tutorial's own words make its files:

    Save this as `NAME`:                  the next block is written to that file
    add this at the end of `NAME`:        the next block is appended to it
    Copy [NAME](PATH)                     the linked file is copied into the folder
"""

import ast
import inspect
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from collections import Counter
from functools import cache
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

import pytest
import typer.main
from markdown_it import MarkdownIt

from controller.cli import make_app
from controller.planning import planner
from drivers import DeviceSpec, ports
from tests.controller.planning.conftest import Threads
from tests.support import ROOT, twinrig
from twinrig import Session, load_run

DOCS = ROOT / "docs"
ACME = DOCS / "examples" / "acme"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
#: Each tutorial, and patterns for what it tells the reader to expect in the output.
TUTORIALS = {
    "first-ten-minutes.md": ["error before", "plateau", "SIMULATED", r"first.report\.html"],
    "your-own-data.md": [
        r"regression, because.*\n(.*\n)+  left out +name",
        r"error after +3\.\d\d rms in mpg, R² 0\.7",
        r"baseline +3\.67 rms in mpg, R² 0\.783, by least squares",
        r",mpg\n2,.*,3[12]\.\d+\n3,.*,1[34]\.\d+\n",
        r",Adelie\n.*,Gentoo\n",
    ],
    "first-bench.md": [r"bench\.tuning\.json", r"No fault found\.", "restored"],
}
NEEDS_A_BENCH = "<!-- needs a bench -->"


class Block(NamedTuple):
    language: str
    text: str
    #: The line of its opening fence, from 1.
    line: int
    #: The paragraph or comment just before it, on one line.
    lead: str

    @property
    def runs(self):
        return not self.lead.endswith(NEEDS_A_BENCH)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def read(path):
    return path.read_text(encoding="utf-8")


def markdown_files():
    for folder, inside, names in os.walk(ROOT):
        inside[:] = sorted(name for name in inside if name[0] != "." and name not in ("build", "dist", "runs", "venv"))
        yield from (Path(folder, name) for name in sorted(names) if name.endswith(".md"))


@cache
def tokens(page):
    return MarkdownIt().enable("table").parse(read(page))


def blocks(page):
    found, lead = [], ""
    for token in tokens(page):
        if token.type == "fence":
            found.append(Block(token.info.strip(), token.content, token.map[0] + 1, lead))
            lead = ""
        elif token.content:
            lead = " ".join(token.content.split())
    return found


def links(page):
    children = [child for token in tokens(page) for child in token.children or ()]
    return [child.attrs.get("href") or child.attrs["src"] for child in children if child.type in ("link_open", "image")]


def anchors(page):
    """As GitHub makes them from the headings."""
    seen = Counter()
    for opening, heading in zip(tokens(page), tokens(page)[1:], strict=False):
        if opening.type == "heading_open":
            words = "".join(child.content for child in heading.children)
            slug = re.sub(r"[^\w -]", "", words.lower()).replace(" ", "-")
            yield f"{slug}-{seen[slug]}" if seen[slug] else slug
            seen[slug] += 1


def command_lines(block):
    """The words of each line that is typed, less comments."""
    lines = block.text.replace("\\\n", " ").splitlines()
    if block.language == "console":
        lines = [line.removeprefix("$ ") for line in lines if line.startswith("$ ")]
    elif block.language != "sh":
        return []
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def twinrig_commands(block):
    """The arguments of each twinrig command, wherever it stands in its line."""
    for words in command_lines(block):
        for place, word in enumerate(words):
            starts = place == 0 or re.fullmatch(r"-m|&&|[|;&]|\w+=.*", words[place - 1])
            if starts and Path(word).name == "twinrig":
                yield list(takewhile(lambda word: not re.match(r"\d?[<>]|[|;&]", word), words[place + 1 :]))


def compiled(page, block):
    """Padded, so that a traceback gives the line of the page."""
    return compile("\n" * block.line + block.text, str(page), "exec")


def run_command(words):
    """Carry out a command that must succeed, and return what it printed."""
    if words[0] == "twinrig":
        result = twinrig(*words[1:])
        status, output = result.exit_code, result.output
    else:
        assert words[0] == "pytest", f"these tests cannot run {words[0]}"
        done = subprocess.run([sys.executable, "-m", *words], capture_output=True, encoding="utf-8", check=False)
        status, output = done.returncode, done.stdout + done.stderr
    assert status == 0, f"{shlex.join(words)}\n{output}"
    return output


def follow(page, *, commands):
    """Do as the page says, from top to bottom. Return what its commands printed."""
    for source in re.findall(r"Copy \[[^]]+]\(([^)]+)\)", read(page)) if commands else ():
        shutil.copy(page.parent / source, ".")
    namespace, printed = {"__name__": "__main__"}, ""
    for block in filter(lambda block: block.runs, blocks(page)):
        if asked := re.search(r"(Save this as|at the end of) `([^`]+)`:$", block.lead):
            with Path(asked[2]).open("w" if asked[1] == "Save this as" else "a", encoding="utf-8") as file:
                file.write(block.text)
        elif block.language == "python":
            exec(compiled(page, block), namespace)
        elif commands:
            printed += "".join(map(run_command, command_lines(block)))
    return printed


@pytest.fixture(autouse=True)
def _as_in_a_script(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["example.py"])
    monkeypatch.syspath_prepend(ACME)
    yield
    Session.close_all()


@pytest.fixture(scope="module")
def parse():
    """The real command line, with commands that do nothing."""
    group = typer.main.get_command(make_app())
    for command in group.commands.values():
        command.callback = lambda **options: None
    return lambda words: group.main(words, prog_name="twinrig", standalone_mode=False)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page.name not in TUTORIALS and any(b.language == "python" for b in blocks(page))],
    ids=name_of,
)
def test_the_python_examples_of_a_page_run_in_order(page):
    follow(page, commands=False)


@pytest.mark.slow
@pytest.mark.parametrize("name", TUTORIALS)
def test_a_tutorial_can_be_followed_and_shows_what_it_promises(name, monkeypatch):
    # A narrow search, with no worker processes to start, keeps the plans quick.
    monkeypatch.setattr(planner, "FORESEEN_PLACEMENTS", 1)
    monkeypatch.setattr("controller.planning.planner._BOARDS_PER_FOLD", 1)
    monkeypatch.setattr("controller.trials.executor.Processes", Threads)
    printed = follow(DOCS / name, commands=True)
    assert [pattern for pattern in TUTORIALS[name] if not re.search(pattern, printed)] == []
    if name == "first-bench.md":
        assert Path("board.json").exists()
    if Path("first").exists():
        summary = load_run("first").summary
        assert summary.plateau < summary.initial / 500


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_example_compiles_and_every_command_parses(page, parse):
    for block in blocks(page):
        if block.language == "python":
            compiled(page, block)
        for words in twinrig_commands(block):
            try:
                parse(words)
            except Exception as error:
                pytest.fail(f"{name_of(page)}:{block.line}: twinrig {shlex.join(words)}: {error}")


@pytest.mark.parametrize("line", ["twinrig trian iris", "X=1 twinrig train iris --sed 1 &", "ls && twinrig infer run"])
def test_a_wrong_command_would_not_parse(line, parse):
    (words,) = twinrig_commands(Block("sh", line, 1, ""))
    with pytest.raises(Exception, match=r"No such|Missing"):
        parse(words)


@pytest.mark.parametrize("page", list(markdown_files()), ids=name_of)
def test_every_link_and_image_leads_somewhere(page):
    broken = []
    for link in links(page):
        parts = urlsplit(link)
        path = (page.parent / unquote(parts.path)).resolve() if parts.path else page
        if parts.scheme:
            continue
        if not path.exists() or (parts.fragment and unquote(parts.fragment) not in anchors(path)):
            broken.append(link)
    assert broken == []


def test_the_contents_list_every_page():
    assert {page.name for page in DOCS.glob("*.md")} - {"README.md", *links(DOCS / "README.md")} == set()


@pytest.mark.slow
def test_the_primer_quotes_the_voltages_that_its_script_draws(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["primer.py", "--out", "out"])
    runpy.run_path(str(ROOT / "bench_scripts" / "primer.py"), run_name="__main__")
    run = load_run("out/run")
    assert all(f" {run[column][1]:.1f} V" in read(DOCS / "primer.md") for column in ("free_B", "clamp_B", "target_B"))
    assert Path("out/primer.png").exists()


def test_the_driver_page_shows_the_example_package_as_it_is():
    shown = {block.language: block.text for block in blocks(DOCS / "writing-a-driver.md")}
    assert shown["python"] == read(ACME / "acme_driver.py")
    assert shown["toml"] in read(ACME / "pyproject.toml")


def test_the_driver_page_names_every_port_with_its_arguments():
    page = read(DOCS / "writing-a-driver.md")
    functions = [node for node in ast.walk(ast.parse(read(ACME / "acme_driver.py"))) if type(node) is ast.FunctionDef]
    written = {function.name: [argument.arg for argument in function.args.args[1:]] for function in functions}
    assert all(f"`{field}`" in page for field in inspect.signature(DeviceSpec).parameters)
    for name, port in inspect.getmembers(ports, lambda member: getattr(member, "__module__", "") == ports.__name__):
        assert f"`{name}`" in page
        if name in ("Peekable", "Checkpointable", "SelfPatching"):  # Only simulators have these.
            continue
        for method in (method for method in vars(port) if not method.startswith("_")):
            arguments = list(inspect.signature(getattr(port, method)).parameters)[1:]
            assert written.get(method) == arguments or f"`{method}({', '.join(arguments)})`" in page


@pytest.mark.slow
def test_the_example_driver_is_found_by_its_entry_point_and_keeps_the_contract(monkeypatch, tmp_path):
    install, check = command_lines(blocks(DOCS / "writing-a-driver.md")[-1])
    package = Path(shutil.copytree(ROOT / install[-1], install[-1]))
    # The metadata that pip would write, without touching this environment or the network.
    project = tomllib.loads(read(package / "pyproject.toml"))["project"]
    metadata = package / f"{project['name'].replace('-', '_')}-{project['version']}.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n", encoding="utf-8")
    with (metadata / "entry_points.txt").open("w", encoding="utf-8") as file:
        for group, entries in project["entry-points"].items():
            print(f"[{group}]", *(f"{name} = {target}" for name, target in entries.items()), sep="\n", file=file)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / package), prepend=os.pathsep)

    # The box has no supply and takes no sequences, so only those two tests may be skipped.
    assert re.search(r" \d+ passed, 2 skipped in ", run_command(check))
