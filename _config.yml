title: Hedging When Prices Jump
author: the jhlib contributors
copyright: "2026"

only_build_toc_files: true
# Hidden folders escape only_build_toc_files, and .venv holds notebooks.
exclude_patterns: [".*", "_build", "my-notebooks", "book/course", "**.ipynb"]

execute:
  # Jupyter Book's own cache would miss a change in jhlib. book/_ext/runs.py is ours.
  execute_notebooks: force
  timeout: 900
  stderr_output: error

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]

bibtex_bibfiles: [book/refs.bib]

latex:
  use_jupyterbook_latex: false
  latex_engine: xelatex
  latex_documents:
    targetname: hedging-when-prices-jump.tex

sphinx:
  extra_extensions: [sphinx_exercise, sphinx_proof, sphinx-mathjax-offline]
  local_extensions:
    short_cuts.forked_kernels: book/_ext # first: see its `setup`
    short_cuts.lookups: book/_ext
    api_page: book/_ext
    bookext: book/_ext
    downloads: book/_ext
    freshness: book/_ext
    print_edition: book/_ext
    replication: book/_ext
    side_by_side: book/_ext
  recursive_update: true
  config:
    add_function_parentheses: false
    bibtex_reference_style: author_year_round
    html_context:
      default_mode: auto # without it, a console error on every page
    html_css_files: [book.css]
    html_js_files: [fit_formulae.js]
    html_show_search_summary: false # a page on disk may not fetch the excerpts
    html_static_path: [book/_static]
    html_theme_options:
      navbar_persistent: [] # without it, two search bars and a dead menu button on phones
    latex_additional_files: [book/_ext/jhbook.sty]
    latex_domain_indices: false
    latex_elements:
      extraclassoptions: openany
      figure_align: "!htp"
      fncychap: ""
      fvset: \fvset{fontsize=\footnotesize}
      papersize: a4paper
      preamble: \usepackage{jhbook}
      tableofcontents: \jhaboutprint\renewcommand{\contentsname}{Contents}\sphinxtableofcontents
    latex_use_xindy: false
    myst_heading_anchors: 3
    nb_code_prompt_hide: Hide the code
    nb_code_prompt_show: Show the code
    nb_execution_raise_on_error: true
    nb_execution_show_tb: true
    nb_merge_streams: true
    nb_mime_priority_overrides: # for the builder behind `make handouts`
      [[dummy, text/html, 10], [dummy, image/png, 20]]
    nb_render_markdown_format: myst
    numfig_format:
      figure: Figure %s
    toc_object_entries_show_parents: hide
