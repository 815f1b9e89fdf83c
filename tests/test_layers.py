"""Imports run one way, and MPI and PETSc stay in one package."""

import ast
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1] / "parsolve"

LAYERS = (
    "errors arrays chunked holders suggestions compilation worker interruption rows anatomy kernels "
    "sets objectives selection problem "
    "settings result hooks io parallel proximity certificates methods search lowering "
    "setting_up run api gallery report studies public cluster bench cli __main__"
)
"""Each may import only those before it."""


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def imports():
    """The importing file, its layer, and the parts of the imported name."""
    for path in sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}):
        file = path.relative_to(PACKAGE)
        yield from ((file.as_posix(), file.parts[0].removesuffix(".py"), name) for name in imported_by(path))


def test_imports_run_one_way():
    order = LAYERS.split()
    inner = [(file, layer, name[1]) for file, layer, name in imports() if name[0] == "parsolve" and name[1:]]
    assert {layer for _, layer, _ in inner} <= set(order)
    upward = [(file, used) for file, layer, used in inner if used in order[order.index(layer) + 1 :]]
    assert inner and upward == []


def test_the_solver_knows_nothing_of_files():
    solver = {"parallel", "proximity", "certificates", "methods", "search", "lowering", "run", "api"}
    assert [file for file, layer, name in imports() if layer in solver and name[:2] == ["parsolve", "io"]] == []


def test_only_the_parallel_package_imports_mpi_or_petsc():
    users = {file for file, _, name in imports() if name[0] in ("mpi4py", "petsc4py")}
    assert {file.partition("/")[0] for file in users if not file.startswith("bench/peers")} == {"parallel"}


def test_methods_reach_other_ranks_only_through_the_vector_space():
    """The interior-point finish is the exception: it gathers x, and shares out a factorisation."""
    files = [path for path in (PACKAGE / "methods").rglob("*.py") if "interior" not in path.parts]
    trees = {path.name: ast.parse(path.read_text(encoding="utf-8")) for path in files}
    used = {(name, node.attr) for name, tree in trees.items() for node in ast.walk(tree) if hasattr(node, "attr")}
    assert ("fista.py", "dot") in used
    assert [pair for pair in used if pair[1] in ("team", "holders", "comm", "is_distributed")] == []
