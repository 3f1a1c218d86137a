"""Options bought once to hedge a barrier contract."""
