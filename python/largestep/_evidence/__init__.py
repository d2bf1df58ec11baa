"""What a run returns, and what can be proven or rechecked from it."""
