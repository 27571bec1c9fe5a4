"""Real MicroPython, driven a statement at a time. It needs a checkout with the dev extra and `npm install`."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from drivers.errors import RunError

ROOT = Path(__file__).resolve().parents[2]
_END = "\x1e"  # starts the line that ends an answer
_SERVE = f"""
import json, sys
sys.path[:] = [folder for folder in sys.path if folder]  # not the sources in the working folder
while True:
    _line = sys.stdin.readline()
    if not _line:
        break
    try:
        exec(json.loads(_line))
        print({_END!r} + "null")
    except Exception as _error:
        sys.print_exception(_error)
        print({_END!r} + json.dumps(repr(_error)))
"""


class Missing(RunError):
    """An outside tool is not installed."""


def build_firmware(folder: Path) -> Path:
    """Returns the folder of .mpy files."""
    command = [sys.executable, str(ROOT / "firmware/build.py"), "--out", str(folder)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise (Missing if "No module named" in done.stderr else RunError)(f"no firmware: {done.stderr.strip()}")
    return folder / "lib"


class Interpreter:
    def __init__(self, command: Sequence[str], environment: Mapping[str, str] | None = None) -> None:
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment
        )
        self.run("import gc, json, sys")

    def start(self, source: str, **names: Any) -> None:
        """`names` are set first, by way of JSON."""
        given = "".join(f"{name} = json.loads({json.dumps(value, default=float)!r})\n" for name, value in names.items())
        self.tell(json.dumps(given + source))

    def tell(self, *lines: str) -> None:
        """Write to its standard input."""
        assert self._process.stdin
        self._process.stdin.write("".join(line + "\n" for line in lines))
        self._process.stdin.flush()

    def finish(self) -> list[str]:
        """Waits for what was started, and gives the lines that it printed."""
        printed: list[str] = []
        for line in self._process.stdout or ():
            if not line.startswith(_END):
                printed.append(line.rstrip("\n"))
            elif (error := json.loads(line[1:])) is None:
                return printed
            else:
                raise RunError("\n".join(["MicroPython:", *printed, error]))
        raise RunError("\n".join(["MicroPython has stopped", *printed]))

    def run(self, source: str, **names: Any) -> list[str]:
        self.start(source, **names)
        return self.finish()

    def value(self, expression: str, **names: Any) -> Any:
        return json.loads(self.run(f"print(json.dumps({expression}))", **names)[-1])

    def live_bytes(self) -> int:
        self.run("gc.collect()")
        return self.value("gc.mem_alloc()")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.communicate()


def with_ulab(*libraries: Path) -> Interpreter:
    """The WebAssembly build: 32-bit, with no sockets or threads. It collects garbage only between statements."""
    folders = (ROOT, *ROOT.parents)
    if not (shutil.which("node") and any((folder / "node_modules/@micropython").is_dir() for folder in folders)):
        raise Missing("MicroPython with ulab needs node, and `npm install` in a checkout")
    return Interpreter(["node", str(Path(__file__).with_name("bridge.mjs")), *map(str, libraries)])


def unix_port(*libraries: Path, heap_kib: int = 2048) -> Interpreter:
    """64-bit, with sockets, threads and a heap that is enforced, but without ulab."""
    program = shutil.which("micropython", path=os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()]))
    if program is None:
        raise Missing("MicroPython's unix port is not installed; the dev extra has it for x86-64 Linux")
    path = os.pathsep.join([*map(str, libraries), ".frozen"])
    return Interpreter([program, "-X", f"heapsize={heap_kib}k", "-c", _SERVE], os.environ | {"MICROPYPATH": path})
