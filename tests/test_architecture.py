"""The directions of imports, and the size of folders. Imports for types alone, and those inside functions, count."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MOST_MODULES = 13

# In each folder that is listed, a part may import only the parts before it. In any other, there may be no circle.
LAYERS = {
    "": "decomposition planning cases hpc feederplan",
    "decomposition": "arrays words errors gap accelerations problem cuts state callback highs runtime pyomo_io "
    "compiled second_stage methods",
    "planning": "errors words data devices study task formulation radial ac results evaluation repair second_stage "
    "reinforcement planner analyses report export",
    "cases": "parsing validation reader stored writer plans synthetic importers sampling",
    "hpc": "mpi runs analyses slurm bench reports doctor",
}
PACKAGES = LAYERS[""].split()
MODULES = {
    path.relative_to(ROOT).with_suffix("").parts: path
    for package in PACKAGES
    for path in sorted((ROOT / package).rglob("*.py"))
}
FOLDERS = ["", *(".".join(module[:-1]) for module in MODULES if module[-1] == "__init__")]


def imported_by(path):
    """Our own modules, each as the parts of its name."""
    for node in ast.walk(ast.parse(path.read_text())):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        for name in names:
            parts = tuple(name.split("."))
            known = (parts, (*parts, "__init__"), parts[:-1], (*parts[:-1], "__init__"))
            yield from [module for module in known if module in MODULES][:1]


@pytest.fixture(scope="module")
def imports():
    return [(module, target) for module, path in MODULES.items() for target in imported_by(path)]


def between_parts(imports, folder):
    """The imports from one module or subfolder of a folder to another: both parts, and the importing module."""
    prefix = tuple(folder.split(".")) if folder else ()
    depth = len(prefix)
    for module, target in imports:
        if module[:depth] == target[:depth] == prefix and module[depth] != target[depth]:
            yield module[depth], target[depth], ".".join(module)


@pytest.mark.parametrize("folder", LAYERS)
def test_a_layer_imports_only_those_before_it(imports, folder):
    place = LAYERS[folder].split().index
    upwards = {(module, used) for user, used, module in between_parts(imports, folder) if place(used) > place(user)}
    assert upwards == set()


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_folder_has_no_import_circle(imports, folder):
    graph = TopologicalSorter()
    for user, used, _ in between_parts(imports, folder):
        graph.add(user, used)
    graph.prepare()  # raises a CycleError that names the circle


def test_no_folder_is_crowded():
    folders = [".".join(module[:-1]) for module in MODULES if module[-1] != "__init__"]
    assert {folder for folder in folders if folders.count(folder) > MOST_MODULES} == set()
