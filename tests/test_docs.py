"""The manual keeps up with the code."""

import ast
import re
from importlib import import_module
from pathlib import Path

import yaml

from mrfseg_bids._version import __version__

ROOT = Path(__file__).parents[1]


def codes_in(path):
    """A ``Finding``'s code is a string, a constant, or the first of a tuple in a local table."""
    tree = ast.parse(path.read_text("utf-8"))
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    for call in ast.walk(tree):
        if not (isinstance(call, ast.Call) and getattr(call.func, "id", "") == "Finding"):
            continue
        code = call.args[0]
        if isinstance(code, ast.Constant):
            yield code.value
        elif code.id.isupper():
            module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
            yield getattr(import_module(module), code.id)
        else:
            around = next(f for f in functions if f.lineno <= call.lineno <= f.end_lineno)
            firsts = [node.elts[0] for node in ast.walk(around) if isinstance(node, ast.Tuple)]
            yield from (first.value for first in firsts if isinstance(first, ast.Constant))


def test_every_finding_has_one_row_that_says_what_to_do():
    sources = [p for p in ROOT.glob("mrfseg_bids/**/*.py") if "Finding(" in p.read_text("utf-8")]
    page = (ROOT / "docs/choosing.md").read_text("utf-8").partition("## Warnings")[2]
    rows = re.findall(r"^\| (`.*?) \| .+ \| .+ \|$", page, re.MULTILINE)
    documented = re.findall(r"`(\w+)`", " ".join(rows))
    assert sorted(documented) == sorted({code for path in sources for code in codes_in(path)})


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    broken = []
    for page in (*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), ROOT / "workflows/README.md"):
        links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8"))
        for name, anchor in links:
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {name}#{anchor}")
    assert not broken


def test_the_citation_and_the_changelog_are_of_this_release():
    release = __version__.partition(".dev")[0]
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"] == release
    assert re.findall("^## (.*)", (ROOT / "CHANGELOG.md").read_text("utf-8"), re.M)[0] == release
