PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := $(VENV)/lowest

.PHONY: demo test test-lowest test-simd bench generated

demo: $(VENV)/has-base
	$(BIN)/gen-scheme examples/cosine.py
	$(BIN)/gen-scheme sample examples/cosine.py

test: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/pytest -q -n auto --maxprocesses 8 --dist worksteal

# Builds and runs kernels with the lowest version of each dependency that pyproject.toml allows.
# Only the modules that get imported are compiled to bytecode, which saves most of the install.
test-lowest: $(LOWEST)/ready
	rm -rf $(LOWEST)/cache
	GENSCHEME_CACHE=$(LOWEST)/cache PYTHONDONTWRITEBYTECODE= $(LOWEST)/bin/python -m pytest -q \
	.ci/test_lowest.py \
	tests/building/test_platform.py::test_the_levels_are_the_processors_and_need_no_private_name

$(LOWEST)/ready: pyproject.toml .ci/lowest.py | $(BIN)/pip
	$(PYTHON) -m venv --clear --without-pip $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/pins.txt
	$(BIN)/pip --python $(LOWEST)/bin/python install --quiet --disable-pip-version-check \
	--no-compile --requirement $(LOWEST)/pins.txt --editable . pytest
	touch $@

# The kernel tests again, for the older instruction sets of x86-64 and with clang++.
test-simd: $(VENV)/has-dev
	GENSCHEME_SIMD=sse2 $(BIN)/pytest -q -n auto tests/kernel
	GENSCHEME_SIMD=avx2 $(BIN)/pytest -q -n auto tests/kernel
	CXX=clang++ $(BIN)/pytest -q -n auto tests/kernel

bench: $(VENV)/has-bench
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/latency.py

# Refreshes the committed sources of the cosine example.
generated: $(VENV)/has-base
	$(BIN)/gen-scheme examples/cosine.py --quiet

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
	"gen-scheme needs Python 3.11 or newer; name one, as in: make demo PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

.PRECIOUS: $(VENV)/has-%
$(VENV)/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check \
	--editable '.$(if $(filter base,$*),,[$*])'
	$(BIN)/python -m compileall -q codegen
	touch $@
