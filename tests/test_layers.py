"""Imports go one way. The layers themselves are listed in pyproject.toml."""

import ast
import importlib

from importlinter.cli import lint_imports

from support import ROOT


def test_each_folder_imports_only_those_below_it(monkeypatch):
    monkeypatch.chdir(ROOT)
    assert lint_imports(no_cache=True) == 0


def test_the_solver_uses_only_what_the_library_exports():
    private = []
    for path in (ROOT / "adaptive_convection").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and f"{node.module}.".startswith("estimators."):
                module, names = node.module, [alias.name for alias in node.names]
            elif isinstance(node, ast.Attribute) and ast.unparse(node.value) in (
                "estimators",
                "library",
            ):
                module, names = "estimators", [node.attr]
            else:
                continue
            exported = getattr(importlib.import_module(module), "__all__", ())
            private += [f"{path.name}: {module}.{name}" for name in names if name not in exported]
    assert private == []
