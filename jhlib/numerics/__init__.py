"""Least squares, convex programs and interpolation. Nothing here knows any finance."""
