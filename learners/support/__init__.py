"""What learners share apart from learning: checks, saving, reward scaling and settings."""
