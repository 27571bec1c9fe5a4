"""Builds the offline bundle for 64-bit Raspberry Pi OS Lite, and the first-boot file, into dist/."""

import argparse
import hashlib
import shutil
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from collections.abc import Iterable
from pathlib import Path

DEPLOY = Path(__file__).resolve().parent
PROJECT = DEPLOY.parent
# The Python and the C library of each release: Bookworm and Trixie.
GLIBC_MINOR_BY_PYTHON = {"3.11": 36, "3.13": 41}
MULTIARCH = "aarch64-linux-gnu"


def pip(*words: str | Path) -> None:
    command = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check", *words]
    if subprocess.run(command, check=False).returncode:
        sys.exit(f"bundle: pip {words[0]} failed")


def collect_wheels(wheels: Path, pythons: Iterable[str]) -> None:
    pip("wheel", "--no-deps", "--wheel-dir", wheels, PROJECT)
    (own,) = wheels.glob("gridling-*.whl")
    for python in pythons:
        # pip does not work out by itself which older manylinux tags a system accepts.
        tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, GLIBC_MINOR_BY_PYTHON[python] + 1))]
        target = [f"--python-version={python}", *(f"--platform={tag}_aarch64" for tag in tags)]
        pip("download", "--only-binary=:all:", *target, "--dest", wheels, f"{own}[all]", "pip")


def pack(folder: Path, version: str, platforms: Iterable[str], archive: Path) -> None:
    """Adds the installer to `folder`, which holds wheels/, and writes it all to `archive`."""
    for source in (DEPLOY / "install.sh", DEPLOY / "selftest.py", DEPLOY / "gridling.service", PROJECT / "LICENSE"):
        copy_text(source, folder / source.name)
    (folder / "VERSION").write_bytes(f"{version}\n".encode())
    (folder / "PLATFORMS").write_bytes("".join(f"{platform}\n" for platform in platforms).encode())
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    sums = (f"{hashlib.sha256(f.read_bytes()).hexdigest()}  {f.relative_to(folder).as_posix()}\n" for f in files)
    (folder / "SHA256SUMS").write_bytes("".join(sums).encode())
    with tarfile.open(archive, "w:gz", compresslevel=1) as tar:  # wheels are compressed already
        tar.add(folder, f"gridling-{version}", filter=_owned_by_root)


def copy_text(source: Path, target: Path) -> None:
    """A checkout on Windows may have line ends that a shell chokes on."""
    target.write_bytes(source.read_bytes().replace(b"\r\n", b"\n"))


def _owned_by_root(entry: tarfile.TarInfo) -> tarfile.TarInfo:
    entry.uid = entry.gid = 0
    entry.uname = entry.gname = "root"
    entry.mode = 0o755 if entry.isdir() or entry.name.endswith(".sh") else 0o644
    return entry


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", action="append", choices=GLIBC_MINOR_BY_PYTHON, help="only this; halves the size")
    parser.add_argument("--output", type=Path, default=PROJECT / "dist", help="the folder to write to")
    arguments = parser.parse_args()
    pythons = arguments.python or list(GLIBC_MINOR_BY_PYTHON)
    version = tomllib.loads((PROJECT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
    arguments.output.mkdir(parents=True, exist_ok=True)
    archive = arguments.output / f"gridling-{version}-aarch64.tar.gz"
    with tempfile.TemporaryDirectory() as work:
        folder = Path(work, "bundle")
        collect_wheels(folder / "wheels", pythons)
        pack(folder, version, [f"{MULTIARCH} {python}" for python in pythons], Path(work, archive.name))
        shutil.move(Path(work, archive.name), archive)
    copy_text(DEPLOY / "first-boot.sh", arguments.output / "gridling-first-boot.sh")
    print(f"{archive}: {archive.stat().st_size / 2**20:.0f} MiB")


if __name__ == "__main__":
    main()
