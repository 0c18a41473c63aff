PYTHON ?= python3
# The release that the tests and the published figures use. Override it to test another.
TORCH ?= torch==2.13.0
# The training seed of the shipped policy.
SEED ?= 0
BIN := .venv/bin

.PHONY: demo test test-slow lint docs bench pretrained test-ecosystem test-llm test-oldest clean

demo: .venv/base.done
	$(BIN)/cdl run linear

test: .venv/dev.done
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal -m 'not slow'

test-slow: .venv/dev.done
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 -m slow

lint: .venv/dev.done
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/names && ln -sfn ../../agents build/names/cdl_agents
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/dev.done
	$(BIN)/python docs/notebook.py
	$(BIN)/sphinx-build -q -W --keep-going docs site

bench: .venv/dev.done
	$(BIN)/python benchmarks/speed.py

pretrained: .venv/dev.done
	$(BIN)/python benchmarks/pretrained_training.py --seed $(SEED) --out results/pretrained.npz

test-ecosystem: .venv-ecosystem/done
	.venv-ecosystem/bin/pytest -q tests/ecosystem

test-llm: .venv-llm/done
	.venv-llm/bin/pytest -q tests/llm_server

test-oldest: .venv-oldest/done
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 .venv-oldest/bin/pytest -q -n 2 --ignore tests/test_manual.py

clean:
	rm -rf .venv .venv-* build site *.egg-info

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/base.done: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

.venv/dev.done: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q '$(TORCH)'
	$(BIN)/pip install -q -e '.[rl,cluster,llm,dev,docs]'
	touch $@ .venv/base.done

# Apart from .venv, because RLlib pins an older Gymnasium.
.venv-ecosystem/done: pyproject.toml
	$(PYTHON) -m venv .venv-ecosystem
	.venv-ecosystem/bin/pip install -q '$(TORCH)'
	.venv-ecosystem/bin/pip install -q '$(TORCH)' pytest hypothesis -e '.[rl,ecosystem]'
	touch $@

# A server for language models, and a model of 350 MB from Hugging Face.
.venv-llm/done: pyproject.toml
	$(PYTHON) -m venv .venv-llm
	.venv-llm/bin/pip install -q '$(TORCH)'
	.venv-llm/bin/pip install -q '$(TORCH)' 'transformers[serving]' pytest hypothesis -e '.[llm]'
	.venv-llm/bin/hf download distilbert/distilgpt2 --local-dir .venv-llm/model \
		config.json generation_config.json model.safetensors tokenizer.json tokenizer_config.json
	touch $@

# Each dependency at exactly the version that pyproject.toml gives as its lowest.
.venv-oldest/done: pyproject.toml
	$(PYTHON) -m venv .venv-oldest
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > .venv-oldest/lowest.txt
	.venv-oldest/bin/pip install -q -r .venv-oldest/lowest.txt pytest pytest-xdist hypothesis -e .
	touch $@
