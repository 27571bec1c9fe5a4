import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
FORBIDDEN = {
    "solvers": {"edge", "drivers", "sim", "time", "os", "socket"},
    "drivers": {"edge", "solvers", "sim"},
    "drivers/portable": {"time", "os", "socket", "threading", "logging", "re", "dataclasses"},
    "edge": {"sim", "scipy", "matplotlib", "tqdm"},
    "edge/core": {"drivers", "time", "os", "socket", "threading", "logging"},
}


@pytest.mark.parametrize("package", FORBIDDEN)
def test_imports_follow_the_arrows(package):
    wrong = []
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            names = [node.module or ""] if isinstance(node, ast.ImportFrom) else []
            names += [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            wrong += [f"{path}: {name}" for name in names if name.split(".")[0] in FORBIDDEN[package]]
    assert not wrong
