"""The public functions that minimise or check: arguments in, a result out."""
