"""Tasks: their files, their data, and the examples and scores that they give a training run."""
