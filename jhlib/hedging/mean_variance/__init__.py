"""Ahn and Wilmott's real-world mean and variance, and the hedges behind them."""
