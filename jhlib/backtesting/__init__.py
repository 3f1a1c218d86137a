"""The one engine that runs every strategy: dates, account, runs and risk measures."""
