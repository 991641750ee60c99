"""The promises of docs/architecture.md that import-linter cannot state."""

import ast
import graphlib
import inspect
import re
import subprocess
import sys

import pytest

import finpop
import finpop_core
from tests.conftest import ROOT


def imports(path, modules):
    """The project's modules that a file imports anywhere, for types and inside functions too."""
    found = set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            found |= {node.module, *(f"{node.module}.{each.name}" for each in node.names)}
    return found & modules


def test_no_module_imports_itself_by_any_way():
    paths = [path for package in ("finpop_core", "finpop", "pages") for path in (ROOT / package).rglob("[a-z]*.py")]
    modules = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in paths}
    graph = {name: imports(path, set(modules)) for name, path in modules.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(modules) > 200


def public():
    for name in finpop.__all__:
        value = getattr(finpop, name)
        if callable(value) and not name.endswith("Error"):
            yield value
        if inspect.isclass(value):
            makers = (key for key, each in vars(value).items() if isinstance(each, classmethod) and key[0] != "_")
            yield from (getattr(value, key) for key in makers)


@pytest.mark.parametrize("function", list(public()), ids=lambda function: function.__qualname__)
def test_a_public_function_documents_every_parameter(function):
    entries = re.findall(r"(?m)^    ([\w, ]+):", inspect.getdoc(function))
    documented = {name.strip() for entry in entries for name in entry.split(",")}
    assert set(inspect.signature(function).parameters) <= documented


def test_both_packages_offer_the_same_things():
    assert [name for name in finpop_core.__all__ if getattr(finpop, name) is not getattr(finpop_core, name)] == []


def test_an_estimate_loads_nothing_but_the_core():
    program = (
        "import sys, pandas, finpop_core as fp\n"
        "fp.bayes_linear(fp.Survey(pandas.DataFrame({'y': [1, 2, 4]}), sizes=9), 'y', prior=fp.MomentPrior(2, 1))\n"
        "print({'finpop', 'pages', 'plotly', 'streamlit'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True).strip() == "set()"
