"""The rules of CONTRIBUTING.md that ruff does not know."""

import ast

import pytest

from tests.test_architecture import MODULES, PACKAGES, ROOT


def is_truth_value(node):
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        return node.func.id in ("bool", "any", "all", "isinstance")
    return isinstance(node, ast.Compare) or (isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not))


def is_empty(node):
    return isinstance(node, ast.Tuple | ast.List) and not node.elts


def fault_in(node):
    if isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Tuple) and isinstance(node.value, ast.Tuple):
        return "several assignments in one statement"
    is_arithmetic = isinstance(node, ast.BinOp | ast.AugAssign) and isinstance(node.op, ast.Add | ast.Sub | ast.Mult)
    if is_arithmetic and any(map(is_truth_value, ast.iter_child_nodes(node))):
        return "arithmetic on a boolean"
    is_loop = isinstance(node, ast.For | ast.comprehension)
    if is_loop and isinstance(node.iter, ast.IfExp) and (is_empty(node.iter.body) or is_empty(node.iter.orelse)):
        return "a loop that stands for an if"
    return None


@pytest.mark.parametrize("package", PACKAGES)
def test_the_source_is_not_compressed(package):
    faults = [
        f"{path.relative_to(ROOT)}:{getattr(node, 'iter', node).lineno}: {fault}"
        for module, path in MODULES.items()
        if module[0] == package
        for node in ast.walk(ast.parse(path.read_text()))
        if (fault := fault_in(node))
    ]
    assert not faults, "\n".join(faults)
