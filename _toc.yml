format: jb-book
root: book/intro
parts:
  - caption: Foundations
    chapters:
      - glob: book/0[12]-*
  - caption: Five papers
    chapters:
      - glob: book/0[3-8]-*
  - caption: Side by side
    chapters:
      - glob: book/09-*
      - glob: book/10-*
  - caption: Real markets
    chapters:
      - glob: book/1[12]-*
  - caption: Further
    chapters:
      - glob: book/1[3-9]-*
  - caption: Replications
    chapters:
      - glob: book/replication/*
  - caption: Reference
    chapters:
      - file: book/reference/run-it-yourself
      - file: book/reference/primer
      - file: book/reference/notation
      - file: book/reference/glossary
      - file: book/reference/replication
      - file: book/reference/api
      - file: book/reference/compatibility
      - file: book/reference/quote-files
      - file: book/reference/performance
      - file: book/reference/teaching
      - file: book/reference/bibliography
      - file: genindex
