"""Playing episodes: a learner's loop and its scores, collected logs, and episodes to watch."""
