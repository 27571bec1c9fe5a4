import functools
import http.server
import json
import shutil
import threading


def modules_in(library):
    names = (".".join(path.relative_to(library).with_suffix("").parts) for path in library.rglob("*.mpy"))
    return sorted(name.removesuffix(".__init__") for name in names)


def test_every_module_imports(library, ulab):
    modules = modules_in(library)
    for module in modules:
        ulab.run(f"import {module}")
    assert ulab.value("solvers.arrays.np is __import__('ulab').numpy")
    assert {"solvers.backends.lite", "edge.core.plan.planner", "gridling.board"} <= set(ulab.value("list(sys.modules)"))


class Quiet(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


def test_mip_installs_the_package(library, unix, tmp_path):
    served = shutil.copytree(library.parent, tmp_path / "served")
    package = json.loads((served / "package.json").read_text())
    assert package.pop("deps") == [["umqtt.simple", "latest"]]  # which mip would fetch from the internet
    (served / "package.json").write_text(json.dumps(package))
    with http.server.HTTPServer(("127.0.0.1", 0), functools.partial(Quiet, directory=served)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/package.json"
        unix.run("import mip\nmip.install(url, target=target)", url=url, target=str(tmp_path / "lib"))
        server.shutdown()
    assert modules_in(tmp_path / "lib") == modules_in(library)
    unix.run("sys.path[:] = [target]\nimport gridling.board")
