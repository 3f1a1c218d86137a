# Tests the book, and publishes the default branch to GitHub Pages.
# In the repository's settings, set Pages > Source to "GitHub Actions".
# This workflow has not been run on GitHub. Its make targets are those that .ci/run runs.
name: Book

on:
  push:
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    env:
      OPENBLAS_NUM_THREADS: "1"
      # Where a downloaded notebook finds the wheel. Set the variable BOOK_URL for another address.
      BOOK_URL: ${{ vars.BOOK_URL || format('https://{0}.github.io/{1}', github.repository_owner, github.event.repository.name) }}
    steps:
      - uses: actions/checkout@v7
        with:
          fetch-depth: 0 # pip cannot install from a shallow clone
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - run: make lint
      - run: make book
      - run: make test
      - run: make slow-test
      - run: make course
      - run: make browser-test # GitHub's Ubuntu image comes with Chromium
      - run: make wheel-test
      - run: make course-test
      - uses: actions/upload-pages-artifact@v5
        with:
          path: _build/html

  publish:
    needs: build
    if: github.event_name != 'pull_request' && github.ref_name == github.event.repository.default_branch
    runs-on: ubuntu-latest
    concurrency: pages
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deployment.outputs.page_url }}
    steps:
      - id: deployment
        uses: actions/deploy-pages@v5
