PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
# The oldest ONNX Runtime that a bundle's requirements allow. The tests run every exported model on it too.
OLDEST_RUNTIME := 1.20.0
# The tests run a bundle's JavaScript example on this, where npm is installed.
WEB_RUNTIME := 1.31.1
# The tests check the scores of seizure events against SzCORE's own evaluation. It asks for Python 3.12, and runs on 3.11.
SZCORE := szcore-evaluation==0.0.7 epilepsy2bids==0.0.7

.PHONY: demo test test-all test-cuda cuda-operations cuda-experiments quick lint docs peers benchmark install

demo: $(INSTALLED)
	$(BIN)/eegdl train

test: $(INSTALLED)
	$(BIN)/pytest -n 2 -m "not exhaustive"

test-all: test
	$(BIN)/pytest -n 2 -m exhaustive

# On a GPU, or in an EMULATOR: a script that runs `-m pytest` with a CUDA device of its own making.
test-cuda: cuda-operations cuda-experiments

cuda-operations: $(INSTALLED)
	$(BIN)/python $(EMULATOR) -m pytest tests/test_battery.py tests/cuda -k "cuda and not fake and not each_experiment"

cuda-experiments: $(INSTALLED)
	$(BIN)/python $(EMULATOR) -m pytest tests/cuda -k each_experiment

quick: $(INSTALLED)
	$(BIN)/pytest -n 2 -m "not slow and not exhaustive"

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The pages are copied with their layout, so that the links that work in the repository work on the site.
docs: $(INSTALLED)
	rm -rf build/pages/docs build/pages/reference && mkdir -p build/pages
	tar -cf - README.md LICENSE docs examples checkpoints/pretrained/*/README.md | tar -xf - -C build/pages
	cp docs/site/index.rst build/pages
	$(BIN)/sphinx-build --fail-on-warning --keep-going --quiet --conf-dir docs/site --doctree-dir build/doctrees build/pages build/site
	@echo "The manual is at build/site/index.html"

peers: $(INSTALLED)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[benchmark]"
	# These two ask for NumPy 1, and work with NumPy 2.
	$(BIN)/pip install --quiet --no-deps toeplitzlda==0.4.1 blockmatrix==0.3.0

benchmark: peers
	$(BIN)/python -m benchmarks $(ARGS)

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --constraint constraints.txt --editable ".[dev]"
	$(BIN)/pip install --upgrade --no-deps --target .venv/oldest onnxruntime==$(OLDEST_RUNTIME)
	$(BIN)/pip install --upgrade --no-deps --ignore-requires-python --target .venv/szcore $(SZCORE)
	if command -v npm; then npm install --prefix .venv/js --no-audit --no-fund --ignore-scripts onnxruntime-web@$(WEB_RUNTIME); fi
	touch $@
