"""The continuous-time systems and their trajectories."""
