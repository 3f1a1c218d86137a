PYTHON ?= python3
# How many pages or tests run at once. Left empty, it follows the machine's cores.
export WORKERS ?=
# jhlib runs its own threads, and small matrices gain nothing from more.
export OPENBLAS_NUM_THREADS ?= 1
BIN := .venv/bin
INSTALLED := .venv/.installed
UV := uv==0.13.15
QUIET = $(BIN)/python book/_ext/quiet_build.py _build/$@$(subst /,-,$(C)).log
BUILD = $(QUIET) $(BIN)/jupyter-book build . --warningiserror --nitpick --keep-going
WRITE_NOTEBOOKS := PYTHONPATH=book/_ext $(BIN)/python -m plain_notebooks
COURSEWORK := PYTHONPATH=book/_ext:book/course $(BIN)/python -m coursework
CELL_SECONDS ?= 120
PYTEST = $(BIN)/python -m pytest --numprocesses=$$($(BIN)/python book/_ext/workers.py)
LAB = $(BIN)/jupyter-lab --ip=127.0.0.1 \
	--LabApp.app_settings_dir="$(CURDIR)"/book/_ext/plain_notebooks/lab-settings
PDF := hedging-when-prices-jump
TEX_PACKAGES := texlive-xetex texlive-latex-extra texlive-fonts-recommended fonts-freefont-otf \
	fonts-dejavu-core tex-gyre latexmk

# Every page with code cells, and the one that C=04, C=intro or C=reference/notation names.
NOTEBOOKS = $(shell grep -l '^kernelspec:' book/*.md book/re*/*.md)
TESTED = $(filter-out book/replication/%,$(NOTEBOOKS))
PROBLEMS := $(wildcard book/course/assignments/*.md) book/course/exam.md
UNIT_TESTS := tests jhlib
MATCHES = $(wildcard book/$(C)*.md)
CHAPTER = $(if $(filter 1,$(words $(MATCHES))),$(MATCHES),$(error \
	C must start the name of one page in book/, as in C=01; got C='$(C)'))
ALWAYS_BUILT := book/reference/glossary book/reference/bibliography
ALONE = _build/chapter-$(subst /,-,$(C))

.PHONY: book pdf handouts slides course exam marks marking-extra test slow-test lab lab-sources \
	lint browser-test course-test wheel-test bench chapter format-chapter clean

# Every build runs only the pages whose results may have changed: see book/_ext/runs.py.
book: $(INSTALLED)
	@rm -rf _build/html _build/jupyter_execute
	@$(BUILD) --all
	@echo "Open $(CURDIR)/_build/html/index.html"

pdf:
	@command -v xelatex >/dev/null && command -v latexmk >/dev/null \
		&& kpsewhich adjustbox.sty >/dev/null && kpsewhich FreeSerif.otf >/dev/null \
		&& kpsewhich DejaVuSansMono.ttf >/dev/null || { \
		echo "The PDF needs XeLaTeX, latexmk and the FreeFont and DejaVu fonts. On Debian or Ubuntu:"; \
		echo "  sudo apt-get install --no-install-recommends $(TEX_PACKAGES)"; \
		echo "Elsewhere, install the whole of TeX Live or MacTeX."; exit 1; } >&2
	@$(MAKE) --no-print-directory $(INSTALLED)
	rm -rf _build/latex
	@$(BUILD) --builder latex
	$(MAKE) --directory=_build/latex LATEXMKOPTS="-silent -halt-on-error"
	@! grep -E 'Missing character|undefined references' _build/latex/$(PDF).log
	@echo "Built _build/latex/$(PDF).pdf"

handouts: $(INSTALLED)
	@$(BUILD) --builder custom --custom-builder dummy
	@$(WRITE_NOTEBOOKS).archive _build/jupyter_execute/book _build/handouts
	@echo "Built _build/handouts/student and _build/handouts/lecturer"

slides: $(INSTALLED)
	@$(BUILD) --builder custom --custom-builder dummy
	@rm -rf _build/course/slides
	@$(BIN)/sphinx-build --quiet --fresh-env --nitpicky --fail-on-warning --keep-going \
		--builder revealjs --doctree-dir _build/slides-doctrees book/course/slides _build/course/slides
	@echo "Open $(CURDIR)/_build/course/slides/index.html"

course: handouts slides
	@$(COURSEWORK).build _build/handouts _build/course
	@echo "Built _build/course. The teaching guide says what is in it."

exam: $(INSTALLED)
	@$(COURSEWORK).exam "$(CLASS)" _build/course/exam

marks: marking-extra
	@$(COURSEWORK).marking "$(FROM)" "$(CELL_SECONDS)"

marking-extra: $(INSTALLED)
	@test -x $(BIN)/nbgrader || { echo "Installing nbgrader"; \
		$(BIN)/python -m pip install --quiet --editable '.[marking]'; }

# The chapters run in a copy of book/, so that files beside them are found. A notebook's cells must
# all go to one worker, hence loadscope.
test: $(INSTALLED)
	rm -rf _build/notebooks && mkdir -p _build && cp -R book _build/notebooks
	$(BIN)/jupytext --quiet --to ipynb $(TESTED:book/%=_build/notebooks/%)
	JHLIB_STRICT=1 $(PYTEST) --nbval --nbval-current-env --dist=loadscope \
		$(TESTED:book/%.md=_build/notebooks/%.ipynb) $(UNIT_TESTS)

# The replications, and each chapter as a reader would change it. Shares its runs with `make book`.
slow-test: $(INSTALLED)
	$(PYTEST) tests/book/check_pages.py

# The copies are plain Markdown, and are shown without the MyST extension, as a download would be.
lab: $(INSTALLED)
	@$(WRITE_NOTEBOOKS).lab my-notebooks
	$(LAB)/copies --notebook-dir=my-notebooks $(LAB_OPTIONS)

# For authors: the sources in book/, which a double click opens as notebooks.
lab-sources: $(INSTALLED)
	$(LAB)/sources --notebook-dir=book $(LAB_OPTIONS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python book/_ext/lint_cells.py $(NOTEBOOKS) $(PROBLEMS)
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Needs Chromium, and what `make book` and `make slides` built.
browser-test: $(INSTALLED)
	$(BIN)/python -m pytest tests/browser/test_pages.py tests/browser/test_lab.py \
		tests/browser/test_decks.py

# Needs what `make book` and `make course` built.
course-test: marking-extra
	$(PYTEST) --dist=loadfile $(wildcard tests/course/check_*.py)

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
	@BOOK_ONE_CHAPTER=1 $(BUILD) --all --toc $(abspath $(ALONE))/toc.yml --path-output $(ALONE)
	@echo "Built $(ALONE)/_build/html/$(CHAPTER:.md=.html)"

format-chapter: $(INSTALLED)
	$(BIN)/python book/_ext/lint_cells.py --format $(CHAPTER)

clean:
	rm -rf _build build .mypy_cache .pytest_cache .ruff_cache .hypothesis
	find jhlib tests book -name __pycache__ -prune -exec rm -rf {} +

# uv is several times as fast as pip, but does not read pip's settings for a private index.
$(INSTALLED): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Needs Python 3.11 or later")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet $(UV) \
		&& $(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python \
			--requirement requirements.txt \
		|| $(BIN)/python -m pip install --requirement requirements.txt
	touch $@
