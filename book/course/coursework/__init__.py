"""Builds the assignments and the exam, and marks what the students hand in."""
