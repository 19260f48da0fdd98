PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
READY = $(VENV)/.ready

NEWEST_PYTHON ?= 3.15
WORKERS = --numprocesses auto --maxprocesses 4 --dist loadgroup
# The release's pins reach every model. The rest are what leans most on other libraries.
SHORT = tests/release tests/tables tests/cli/test_specs.py \
	tests/inference/test_compilation.py tests/inference/test_sampling.py \
	tests/studies/test_cluster.py

.PHONY: install demo docs test test-slow test-newest test-lowest test-install lint

install: $(READY)

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[dev,docs]'
	touch $@

demo: $(READY)
	$(BIN)/ecojax demo --out demo-output

# PAGES="README occupancy" runs the code of only those pages.
docs: $(READY)
	$(BIN)/python -m docs.site $(if $(PAGES),--only $(PAGES))

test: $(READY)
	$(BIN)/pytest $(WORKERS)

test-slow: $(READY)
	$(BIN)/pytest $(WORKERS) -m slow

# Python comes from conda-forge if micromamba is at hand. Otherwise uv finds or fetches it.
# The land-cover extra is left out, since scikit-image's wheels lag behind Python.
test-newest: $(READY)
	rm -rf $(VENV)/newest $(VENV)/newest-python
	if command -v micromamba >/dev/null; then \
		micromamba create --quiet --yes --prefix $(abspath $(VENV))/newest-python \
			--override-channels --channel conda-forge python=$(NEWEST_PYTHON) && \
		$(BIN)/uv venv --quiet --python $(VENV)/newest-python/bin/python $(VENV)/newest; \
	else \
		$(BIN)/uv venv --quiet --python $(NEWEST_PYTHON) $(VENV)/newest; \
	fi
	$(BIN)/uv pip install --quiet --python $(VENV)/newest --only-binary :all: \
		--requirements pyproject.toml --extra arviz --extra cluster pytest pytest-xdist hypothesis
	$(BIN)/uv pip install --quiet --python $(VENV)/newest --no-deps --editable .
	XLA_FLAGS= $(VENV)/newest/bin/pytest $(WORKERS) $(SHORT)

# The CUDA extra is left out, since its wheels are gigabytes.
# The test left out ranks feature sets by 0.03 in kappa, which differs between library versions.
test-lowest: $(READY)
	rm -rf $(VENV)/lowest
	$(BIN)/uv venv --quiet --python $(BIN)/python $(VENV)/lowest
	$(BIN)/uv pip install --quiet --python $(VENV)/lowest --resolution lowest-direct \
		--requirements pyproject.toml --extra arviz --extra cluster --extra landcover --extra dev
	$(BIN)/uv pip install --quiet --python $(VENV)/lowest --no-deps --editable .
	$(VENV)/lowest/bin/pytest $(WORKERS) $(SHORT) tests/landcover -k 'not the_whole_path'

# As a user would: from a wheel and from a git URL, and run outside the checkout.
test-install: $(READY)
	set -e; away=$$(mktemp -d); trap 'rm -rf "$$away"' EXIT; \
	$(BIN)/uv build --quiet --wheel --out-dir $$away; \
	for source in $$away/*.whl "git+file://$(CURDIR)"; do \
		$(BIN)/uv venv --quiet --clear --python $(BIN)/python $$away/venv; \
		$(BIN)/uv pip install --quiet --python $$away/venv "$$source"; \
		(cd $$away && rm -rf demo-output && venv/bin/ecojax demo --replicates 20 >/dev/null \
			&& test -s demo-output/distance/report.html); \
	done

lint: $(READY)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
