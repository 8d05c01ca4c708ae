# Every target sets up what it needs in .venv. It takes Python 3.11 or later and a C compiler.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
export PATH := $(abspath $(BIN)):$(PATH)

PINS := requirements/pins.txt
COMPILED_SOURCES := $(wildcard $(addprefix shared/volsmith/kernels/*.,pyx pxd pxi h) protos/volsmith/v1/*.proto)
CHECKED := build/checked

.PHONY: demo test test-checked lint chart-check bench loadtest freeze picture package-check install dev pins clean

demo: install ## Start the services, calibrate, call them and write a report. FILE= uses your quotes.
	$(BIN)/volsmith demo $(if $(FILE),"$$FILE")

test: dev ## Run the tests. VOLSMITH_MARKET_DATA names the real quote files.
	$(BIN)/pytest -n 2 --dist loadfile $(TESTS)

test-checked: dev ## Run the kernels' tests on a build with bounds checks.
	VOLSMITH_BUILD=checked $(BIN)/python setup.py -q build --build-base $(CHECKED) --build-lib $(CHECKED)/lib
	PYTHONPATH=$(abspath $(CHECKED)/lib) $(BIN)/pytest -n 2 tests/kernels tests/calibration tests/forwards tests/pricing

lint: dev ## Check style, types, layers and the protos.
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint
	$(BIN)/buf breaking --against tests/compatibility/protos.binpb

chart-check: dev ## Lint the Helm chart and the Dockerfile, and validate the manifests.
	$(BIN)/python -m tools.check_chart

bench: dev ## Race the peers. NAMES= picks benchmarks.
	$(BIN)/python -m benchmarks $(NAMES)

loadtest: dev ## Load the services on loopback, and fail on a breach of an SLO. SCENARIOS= picks some.
	$(BIN)/python -m loadtest $(SCENARIOS)

freeze: dev ## Record new public names, protos and formats in tests/compatibility.
	$(BIN)/python -m tools.freeze

picture: dev ## Draw the README's picture again.
	$(BIN)/python -m tools.readme_picture

package-check: dev ## Install from a wheel, an sdist and a git URL, and run the demo from each.
	tools/check_packages.sh $(FORMS)

install: $(VENV)/.installed
dev: install $(VENV)/.dev

$(VENV)/.tools: requirements/build.txt $(PINS)
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -c $(PINS) -r requirements/build.txt
	touch $@

$(VENV)/.installed: $(VENV)/.tools pyproject.toml setup.py $(COMPILED_SOURCES)
	@echo "Compiling the kernels, which takes about a minute."
	$(BIN)/pip install -q -c $(PINS) --no-build-isolation -e .
	touch $@

$(VENV)/.dev: $(VENV)/.tools requirements/dev.txt
	$(BIN)/pip install -q -c $(PINS) -r requirements/dev.txt
	touch $@

pins: dev ## Record the versions now installed.
	$(BIN)/pip freeze --all --exclude volsmith --exclude pip > $(PINS)

clean:
	rm -rf build dist out $(VENV) shared/*.egg-info *.egg-info
	rm -f shared/volsmith/kernels/*.so shared/volsmith/v1/*_pb2*
