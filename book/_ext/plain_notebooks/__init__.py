"""The pages as notebooks for plain Jupyter: downloads, handouts, the archive and `make lab`."""
