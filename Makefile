# Each target sets up what it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-tools compiled compiled-disba lint constraints

demo: .venv/installed
	$(BIN)/slopewatch demo

# The steps before the tests wait on different things, so they run side by side.
# Three processes keep two cores busy, since many tests wait for a server.
test:
	$(MAKE) --jobs=4 --no-print-directory test-tools lint compiled compiled-disba
	$(BIN)/pytest -n 3 --dist worksteal

# Where one of these cannot be had, the tests that need it skip and say so; with CI=true they fail.
test-tools: | $(BIN)/uv
	-scripts/apt-install influxd:influxdb mosquitto:mosquitto openssl:openssl \
		systemd-analyze:systemd chromium:chromium node:nodejs npm:npm
	-scripts/fetch-grafana-schema .venv/grafana-schema

# Bytecode and kernels, made once here and not by each process that the tests start.
compiled: .venv/installed
	$(BIN)/python -m compileall -q slopewatch
	$(BIN)/python -c 'from slopewatch.pipeline.job import warm_up; warm_up()'

compiled-disba: .venv/installed
	$(BIN)/python -c 'from tests.processors.layered import true_ellipticity; true_ellipticity(1)'

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Pins the newest versions that pyproject.toml allows, keeping those already pinned.
constraints: $(BIN)/uv
	$(BIN)/uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --quiet --output-file constraints.txt

.venv/installed: pyproject.toml constraints.txt | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode \
		--constraint constraints.txt --editable '.[dev]'
	touch $@

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "slopewatch needs Python 3.11 or newer: try make PYTHON=python3.11")'
	$(PYTHON) -c 'import ensurepip' 2>/dev/null || scripts/apt-install :$$($(PYTHON) -c 'import sys; print("python%d.%d-venv" % sys.version_info[:2])')
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet uv
