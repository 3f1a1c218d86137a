"""The hedging methods, with a folder for each family."""
