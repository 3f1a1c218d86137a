format: jb-book
root: book/intro
parts:
  - caption: Chapters
    chapters:
      - glob: book/[0-9]*
  - caption: Replications
    chapters:
      - glob: book/replication/*
  - caption: Reference
    chapters:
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
