PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow test-install test-container test-slurm test-torch lint weights atlas

demo: $(VENV)/.has-mrfseg
	$(BIN)/mrfseg-simulate demo/bids --subjects 3 --plaques 15
	$(BIN)/mrfseg demo/bids demo/out participant
	$(BIN)/mrfseg demo/bids demo/out group
	@echo "The results are in demo/out. Open demo/out/sub-01.html and demo/out/group_report.html."

test: $(VENV)/.has-ants
	$(BIN)/pytest --numprocesses 2 --dist loadfile

test-slow: $(VENV)/.has-ants
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m slow

test-install test-container test-slurm: test-%: $(VENV)/.has-ants
	$(BIN)/pytest -rs -m $*

test-torch: $(VENV)/.has-ants $(VENV)/.has-learn
	$(BIN)/pytest tests/weights/test_torch.py

weights: $(VENV)/.has-learn
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m learning $(DATA) results/weights
	cp results/weights/echoes.npz results/weights/flair.npz mrfseg_bids/engine/network/weights

atlas: $(VENV)/.has-mrfseg
	$(BIN)/python -m learning.atlas $(DATA)/anatomy mrfseg_bids/images/structures.nii.gz

lint: $(VENV)/.has-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/shellcheck .ci/run container/*.sh workflows/slurm/*.sh workflows/slurm/*.sbatch tests/release/*.sh

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-mrfseg: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

# The tests check that ANTs reads our files. Its pins would hold numpy and scipy back, so it comes
# without them, and the extra "test" has what it imports.
$(VENV)/.has-ants: $(VENV)/.has-test
	$(BIN)/pip install --quiet --no-deps 'antspyx>=0.6'
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
