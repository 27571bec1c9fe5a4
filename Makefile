# Each target sets up what it needs in .venv.
HOST_PYTHON ?= python3
BIN := .venv/bin
PYTHON := $(BIN)/python
BENCHMARKS ?= replan scaling emhass cars footprint jitter fleet

.PHONY: demo test lint bench firmware bundle home-assistant clean

demo: .venv/sim.done
	$(BIN)/gridling-sim demo --out build/demo

test: .venv/dev.done node_modules/.done
	$(PYTHON) -m pytest -n 2

lint: .venv/dev.done
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy firmware

bench: .venv/dev.done
	$(BIN)/gridling-sim bench $(BENCHMARKS)

firmware: .venv/dev.done
	$(PYTHON) firmware/build.py

bundle: .venv/dev.done
	$(PYTHON) deploy/bundle.py

# With this, the tests also run against the real Home Assistant. It is the last release for Python 3.11.
home-assistant:
	$(HOST_PYTHON) -m venv .home-assistant
	.home-assistant/bin/pip install --quiet --no-deps homeassistant==2024.3.3
	@# Without the release's own pins, pip tries versions of its Bluetooth libraries for many minutes.
	.home-assistant/bin/pip install --quiet homeassistant==2024.3.3 'josepy<2' SQLAlchemy fnv-hash-fast \
		psutil-home-assistant --constraint .home-assistant/lib/*/site-packages/homeassistant/package_constraints.txt

clean:
	rm -rf .venv .home-assistant node_modules build dist

$(PYTHON):
	@$(HOST_PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "gridling needs Python 3.11 or later")'
	$(HOST_PYTHON) -m venv .venv

.venv/sim.done: pyproject.toml | $(PYTHON)
	$(PYTHON) -m pip install --quiet --disable-pip-version-check --editable '.[sim]'
	@touch $@

.venv/dev.done: pyproject.toml | $(PYTHON)
	$(PYTHON) -m pip install --quiet --disable-pip-version-check --editable '.[sim,dev]'
	@touch $@ .venv/sim.done

# MicroPython with ulab and an OCPP charger come from npm. Without npm, their tests skip and say so.
node_modules/.done: package.json
	@if command -v npm >/dev/null; then npm install --silent --no-package-lock --no-audit --no-fund && touch $@; fi
