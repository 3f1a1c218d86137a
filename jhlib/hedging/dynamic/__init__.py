"""Hedges that look one instant or one period ahead."""
