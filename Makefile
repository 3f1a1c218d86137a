PYTHON ?= python3
# How many chapters run at once.
export WORKERS ?= 2
# jhlib runs its own threads, and small matrices gain nothing from more.
export OPENBLAS_NUM_THREADS ?= 1
BIN := .venv/bin
INSTALLED := .venv/.installed
BUILD := $(BIN)/jupyter-book build . --warningiserror --nitpick --keep-going
PDF := hedging-when-prices-jump
TEX_PACKAGES := texlive-xetex texlive-latex-extra texlive-fonts-recommended fonts-freefont-otf \
	fonts-dejavu-core tex-gyre latexmk

# Every page with code cells, and the one that C=04, C=intro or C=reference/notation names.
NOTEBOOKS = $(shell grep -l '^kernelspec:' book/*.md book/replication/*.md book/reference/*.md)
MATCHES = $(wildcard book/$(C)*.md)
CHAPTER = $(if $(filter 1,$(words $(MATCHES))),$(MATCHES),$(error \
	C must start the name of one page in book/, as in C=01; got C='$(C)'))
ALWAYS_BUILT := book/reference/glossary book/reference/bibliography
ALONE = _build/chapter-$(subst /,-,$(C))

# Ruff cannot read the cells of a Markdown notebook: $(call ruff_cells,COMMAND,PAGE)
ruff_cells = $(BIN)/jupytext --quiet --to ipynb --output - $(2) \
	| $(BIN)/ruff $(1) --stdin-filename $(2:.md=.ipynb)

.PHONY: book pdf handouts test lab lint browser-test wheel-test bench chapter format-chapter clean

book: $(INSTALLED)
	rm -rf _build/html _build/.doctrees _build/jupyter_execute
	$(BUILD) --all

# This and the handouts run only the chapters whose results may have changed since the last build.
pdf:
	@command -v xelatex >/dev/null && command -v latexmk >/dev/null \
		&& kpsewhich adjustbox.sty >/dev/null && kpsewhich FreeSerif.otf >/dev/null \
		&& kpsewhich DejaVuSansMono.ttf >/dev/null || { \
		echo "The PDF needs XeLaTeX, latexmk and the FreeFont and DejaVu fonts. On Debian or Ubuntu:"; \
		echo "  sudo apt-get install --no-install-recommends $(TEX_PACKAGES)"; \
		echo "Elsewhere, install the whole of TeX Live or MacTeX."; exit 1; } >&2
	@$(MAKE) --no-print-directory $(INSTALLED)
	rm -rf _build/latex
	$(BUILD) --builder latex
	$(MAKE) --directory=_build/latex LATEXMKOPTS="-silent -halt-on-error"
	@! grep -E 'Missing character|undefined references' _build/latex/$(PDF).log
	@echo "Built _build/latex/$(PDF).pdf"

handouts: $(INSTALLED)
	$(BUILD) --builder custom --custom-builder dummy
	$(BIN)/python book/_ext/handouts.py _build/jupyter_execute/book _build/handouts
	@echo "Built _build/handouts/student and _build/handouts/lecturer"

# The chapters run in a copy of book/, so that files beside them are found. A notebook's cells must
# all go to one worker, hence loadscope.
test: $(INSTALLED)
	rm -rf _build/notebooks && mkdir -p _build && cp -R book _build/notebooks
	$(BIN)/jupytext --quiet --to ipynb $(NOTEBOOKS:book/%=_build/notebooks/%)
	JHLIB_STRICT=1 $(BIN)/python -m pytest --nbval --nbval-current-env --numprocesses=$(WORKERS) --dist=loadscope \
		$(NOTEBOOKS:book/%.md=_build/notebooks/%.ipynb) tests jhlib

# The settings make a double click open a chapter as a notebook.
lab: $(INSTALLED)
	mkdir -p .venv/share/jupyter/lab/settings
	cp book/_ext/lab-settings.json .venv/share/jupyter/lab/settings/overrides.json
	$(BIN)/jupyter-lab --ip=127.0.0.1 --notebook-dir=book $(LAB_OPTIONS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(foreach page,$(NOTEBOOKS),$(call ruff_cells,check,$(page)) && \
		$(call ruff_cells,format --diff --quiet,$(page)) &&) true
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Needs Chromium, and the pages that `make book` built.
browser-test: $(INSTALLED)
	$(BIN)/python -m pytest tests/browser/test_pages.py

# Needs the pages that `make book` built. The install from git takes the last commit.
wheel-test: $(INSTALLED)
	$(BIN)/python -m pytest tests/install/check_installs.py

bench: $(INSTALLED)
	$(BIN)/python -m pip install --quiet --editable '.[bench]'
	$(BIN)/python -m tests.bench

chapter: $(INSTALLED)
	@test -f $(CHAPTER) && rm -rf $(ALONE) && mkdir -p $(ALONE)
	@printf 'format: jb-book\nroot: %s\nchapters:\n' $(CHAPTER:.md=) > $(ALONE)/toc.yml
	@printf -- '- file: %s\n' $(filter-out $(CHAPTER:.md=),$(ALWAYS_BUILT)) >> $(ALONE)/toc.yml
	BOOK_ONE_CHAPTER=1 $(BUILD) --all --quiet --toc $(abspath $(ALONE))/toc.yml --path-output $(ALONE)
	@echo "Built $(ALONE)/_build/html/$(CHAPTER:.md=.html)"

format-chapter: $(INSTALLED)
	$(BIN)/jupytext --quiet --pipe-fmt ipynb \
		--pipe '$(BIN)/ruff format --stdin-filename cells.ipynb' $(CHAPTER)
	$(call ruff_cells,check,$(CHAPTER))

clean:
	rm -rf _build build .mypy_cache .pytest_cache .ruff_cache .hypothesis
	find jhlib tests book -name __pycache__ -prune -exec rm -rf {} +

$(INSTALLED): requirements.txt pyproject.toml
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Needs Python 3.11 or later")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --requirement requirements.txt
	touch $@
