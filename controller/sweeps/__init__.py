"""Train one task on many simulated boards, over seeds and a grid of settings."""
