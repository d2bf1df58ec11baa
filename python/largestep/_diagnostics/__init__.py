"""When a run ends, why, and in which words."""
