PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-simd bench generated

demo: $(VENV)/has-base
	$(BIN)/gen-scheme examples/cosine.py
	$(BIN)/gen-scheme sample examples/cosine.py

test: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n auto --maxprocesses 8 --dist worksteal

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
