PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
PIN := $(BIN)/uv pip compile --universal --python-version 3.11 --no-header --no-annotate --quiet
PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile
SLOW := tests/controller/test_limits.py tests/live/faults tests/live/test_units.py \
	tests/live/test_replanning.py tests/live/test_plant_clock.py \
	tests/simulation/test_once_failed.py tests/simulation/test_seeds.py \
	tests/live/test_demo.py tests/simulation/test_unit_seeds.py \
	tests/planners/methods/test_aggregation.py tests/planners/methods/test_fitted.py

.PHONY: demo test test-slow check bench constraints

demo: .venv/installed  ## Run the demo. Options go in ARGS, as in ARGS="--example kennebec-b".
	$(BIN)/forebay demo $(ARGS)

test: .venv/installed-dev  ## Run the tests, but for the slow ones.
	$(PYTEST) -m "not wall_clock" $(addprefix --ignore ,$(SLOW))

test-slow: .venv/installed-dev  ## Backtests of limits and of the slower planners, faults on a real broker, the demo and the seeds. Tests in real time run alone.
	$(PYTEST) -m "not wall_clock" $(SLOW)
	$(BIN)/pytest -q -m wall_clock

check: .venv/installed-dev  ## Check style, types and the imports between folders.
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed .venv-peers/installed  ## Measure speed. DATA names a folder of Hoa Binh's files.
	@$(BIN)/python -m benchmarks.peers.run .venv-peers/bin/python
	@$(BIN)/python -m benchmarks.growth
	@$(BIN)/python -m benchmarks.response $(if $(DATA),--data "$(DATA)")

constraints: .venv/installed-dev  ## Pin the exact versions anew.
	$(BIN)/python -m pip install --quiet uv
	$(PIN) pyproject.toml --all-extras --output-file constraints.txt
	$(PIN) benchmarks/peers/requirements.in --output-file benchmarks/peers/requirements.txt

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Forebay needs Python 3.11 or later. Set PYTHON.")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	@echo "Installing Forebay into .venv. This takes a minute or two, once."
	@$(INSTALL) -e .
	@echo "Compiling the numerical kernels."
	@$(BIN)/forebay demo --steps 1 --no-browser --listen 127.0.0.1:0 >/dev/null
	@touch $@

.venv/installed-dev: .venv/installed
	$(INSTALL) -e ".[dev]"
	@touch $@

.venv-peers/installed: benchmarks/peers/requirements.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet --disable-pip-version-check -r $<
	@touch $@
