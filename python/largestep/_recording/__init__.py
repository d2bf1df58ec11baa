"""Records a plain NumPy function as a tape, which the core replays with exact derivatives."""
