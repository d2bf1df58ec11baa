"""The iterations: `auto`, the paper's tensor methods, and the loop that they share."""
