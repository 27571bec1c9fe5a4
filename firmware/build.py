"""Compiles the core and the board's package to .mpy files, with a package file for mip. Run by `make firmware`."""

import argparse
import ast
import json
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import mpy_cross

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
CPYTHON_ONLY = ("solvers/backends/osqp_backend.py", "solvers/backends/sparse.py", "/kind.py")


def sources() -> dict[str, Path]:
    """Each source file, by its place on the board."""
    core = [*ROOT.glob("solvers/**/*.py"), *ROOT.glob("edge/core/**/*.py"), ROOT / "edge/__init__.py"]
    core += [*ROOT.glob("drivers/portable/*.py"), ROOT / "drivers/__init__.py", ROOT / "drivers/errors.py"]
    found = {path.relative_to(ROOT).as_posix(): path for path in core}
    found |= {path.relative_to(HERE).as_posix(): path for path in HERE.glob("gridling/**/*.py")}
    return {name: found[name] for name in sorted(found) if not name.endswith(CPYTHON_ONLY)}


def slimmed(source: str) -> str:
    """The same program on the same lines, but its imports for types and its private numbers cost the heap nothing."""
    lines = source.replace("TYPE_CHECKING = False\n", "\n").replace(" TYPE_CHECKING:", " False:").splitlines()
    for node in ast.parse(source).body:
        if isinstance(node, ast.Assign) and node.lineno == node.end_lineno:
            target, value = node.targets[0], node.value
            pairs = [(target, value)]
            if isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple):
                pairs = list(zip(target.elts, value.elts, strict=True))
            if all(_is_private_number(name, number) for name, number in pairs):
                lines[node.lineno - 1] = "; ".join(f"{ast.unparse(a)} = const({ast.unparse(b)})" for a, b in pairs)
    return "\n".join(lines) + "\n"


def _is_private_number(name: ast.expr, value: ast.expr) -> bool:
    private = isinstance(name, ast.Name) and name.id.startswith("_") and name.id.isupper()
    return private and isinstance(value, ast.Constant) and type(value.value) in (int, float)


def build(out: Path) -> int:
    """Returns the size of the compiled files, in bytes."""
    urls, size = [], 0
    for name, source in sources().items():
        compiled = name.removesuffix(".py") + ".mpy"
        target = out / "lib" / compiled
        target.parent.mkdir(parents=True, exist_ok=True)
        text = slimmed(source.read_text(encoding="utf-8")).encode()
        subprocess.run([mpy_cross.mpy_cross, "-s", name, "-o", target, "-"], input=text, check=True)
        urls.append([compiled, f"lib/{compiled}"])
        size += target.stat().st_size
    for stale in {*out.glob("lib/**/*.mpy")} - {out / url for _, url in urls}:
        if stale.relative_to(out).parts[1] in ("edge", "solvers", "drivers", "gridling"):
            stale.unlink()
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    package = {"version": version, "urls": urls, "deps": [["umqtt.simple", "latest"]]}
    (out / "package.json").write_text(json.dumps(package, indent=1) + "\n")
    for example in ("main.py", "site.toml"):
        if not (out / example).exists():  # it may have been edited
            shutil.copy(HERE / example, out)
    return size


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "build/firmware", help="the folder to write")
    folder = parser.parse_args().out
    try:
        print(f"{folder}: {build(folder) // 1024} KiB of .mpy files")
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"firmware: {error}")
