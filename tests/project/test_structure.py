"""The layout and the style of the source, as CONTRIBUTING.md describes them."""

import ast
import graphlib
import inspect
from collections import Counter
from importlib.util import resolve_name

import pytest

import runstables as rt
from runstables._cli.parser import _parser

from ..support import ROOT

# A part imports only from its own line and those above it.
LAYERS = [
    {"_common"},
    {"_parallel"},
    {"_numerics"},
    {"_arguments"},
    {"_tables"},
    {"_distribution", "_plot"},
    {"_inference"},
    {"_reading", "_export"},
    {"_cli", "_pyinstaller"},
    {"__main__", "generate"},
]

FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for folder in ("runstables", "generate")
    for path in (ROOT / folder).rglob("*.py")
    if "templates" not in path.parts
}
TREES = {name: ast.parse(path.read_text()) for name, path in FILES.items()}


def imports_of(name):
    """The project's modules that one imports, at its top or within its functions."""
    package = name if FILES[name].name == "__init__.py" else name.rpartition(".")[0]
    found = set()
    for node in ast.walk(TREES[name]):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            home = resolve_name("." * node.level + (node.module or ""), package)
            members = (f"{home}.{alias.name}" for alias in node.names)
            found |= {member if member in FILES else home for member in members}
    return found & FILES.keys() - {name}


def part_of(name):
    return "generate" if name.startswith("generate") else name.split(".")[1]


def test_imports_point_one_way():
    level = {part: i for i, parts in enumerate(LAYERS) for part in parts}
    upwards = [
        (name, other)
        for name in FILES.keys() - {"runstables"}
        for other in imports_of(name) - {"runstables"}
        if level[part_of(other)] > level[part_of(name)]
    ]
    assert upwards == []
    assert "runstables._plot.canvas" in imports_of(
        "runstables._cli.reporting.report"
    )  # within a function


def test_no_modules_import_each_other():
    order = graphlib.TopologicalSorter({name: imports_of(name) for name in FILES}).static_order()
    assert set(order) == set(FILES)


PACKAGES = sorted(name for name, path in FILES.items() if path.name == "__init__.py")


@pytest.mark.parametrize("package", PACKAGES)
def test_the_rooms_of_a_package_import_one_way(package):
    """A room is a module or a whole subpackage."""

    def room(name):
        return name.removeprefix(f"{package}.").split(".")[0]

    inside = {name for name in FILES if name.startswith(f"{package}.")}
    needs = {room(name): set() for name in inside}
    for name in inside:
        needs[room(name)] |= {room(other) for other in imports_of(name) & inside} - {room(name)}
    assert set(graphlib.TopologicalSorter(needs).static_order()) == set(needs)


def test_each_command_has_a_module_of_its_name():
    commands = _parser()._subparsers._group_actions[0].choices
    assert {f"runstables._cli.commands.{name}" for name in commands} <= FILES.keys()


def test_one_name_means_one_class():
    names = Counter(
        node.name
        for tree in TREES.values()
        for node in tree.body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_each_line_has_one_assignment_and_each_module_says_what_it_is():
    packed = [
        (name, node.lineno)
        for name, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Assign)
        and isinstance(node.targets[0], ast.Tuple)
        and isinstance(node.value, ast.Tuple)
    ]
    assert packed == []
    assert [name for name, tree in TREES.items() if not ast.get_docstring(tree)] == []


def public_functions():
    for name in rt.__all__:
        member = getattr(rt, name)
        if inspect.isfunction(member):
            yield member
        elif inspect.isclass(member):
            members = (item for key, item in vars(member).items() if not key.startswith("_"))
            yield from filter(inspect.isfunction, members)


@pytest.mark.parametrize("function", list(public_functions()), ids=lambda f: f.__qualname__)
def test_a_public_function_documents_its_parameters_its_result_and_an_example(function):
    text = inspect.getdoc(function)
    assert "Returns\n---" in text and ">>> " in text
    described = text.partition("Parameters\n---")[2].partition("Returns\n---")[0]
    lines = [line for line in described.splitlines() if not line.startswith(" ")]
    names = {name for line in lines for name in line.split(", ")}
    assert set(inspect.signature(function).parameters) - {"self"} <= names
    assert "As for `" not in text
    if function.__qualname__ in rt.__all__:
        assert "Notes\n---" in text and "See Also\n---" in text
