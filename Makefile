# `make demo` and `make test` need only Python 3.11 or later. They set up .venv themselves.
PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
DEV := all,dev
# pip would compile on one core, and the libraries' own tests as well.
install = $(BIN)/pip install --quiet --no-compile --editable '.[$(1)]' \
	&& { $(BIN)/python -m compileall -qq -j 0 -x /tests/ .venv/lib || true; }

.PHONY: demo quick test lint benchmark

demo: .venv/.base
	$(BIN)/edgecm demo

# Many tests wait on a process or a timer, so they take more workers than cores. They start hundreds of
# processes, which should not each compile the source where PYTHONDONTWRITEBYTECODE is set.
test: .venv/.dev
	$(BIN)/python -m compileall -q edgecm
	OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 3 --dist worksteal -m "not long"

# All but the tests that start a process or take seconds each: under a minute.
quick: .venv/.dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m "not slow and not long"

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile
	$(BIN)/check-jsonschema --builtin-schema vendor.compose-spec deploy/compose.yaml
	$(BIN)/shellcheck .ci/run deploy/*.sh

benchmark: .venv/.dev
	$(BIN)/pytest -m long
	$(BIN)/python -m benchmarks.pursuit
	$(BIN)/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.release
	$(BIN)/python -m benchmarks.capacity
	$(BIN)/python -m benchmarks.daemon
	$(BIN)/python -m benchmarks.manual
	$(BIN)/python -m benchmarks.ims
	$(BIN)/python -m benchmarks.alarms
	$(BIN)/python -m benchmarks.field
	$(BIN)/python -m benchmarks.diagnosis
	$(BIN)/python -m benchmarks.parts
	$(BIN)/python -m benchmarks.archive
	$(BIN)/pip install --quiet atheris && $(BIN)/python -m benchmarks.fuzz
	$(BIN)/python -m benchmarks.link
	$(BIN)/python -m benchmarks.collector
	$(BIN)/python -m benchmarks.fleet
	$(BIN)/python -m benchmarks.viewer
	$(BIN)/python -m benchmarks.watch
	$(BIN)/python -m benchmarks.kills
	$(BIN)/python -m benchmarks.oldest
	$(BIN)/python -m benchmarks.soak

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/pip
	$(call install,all)
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(call install,$(DEV))
	touch $@ .venv/.base
