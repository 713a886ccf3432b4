"""Pictures of runs, drawn from their records alone. See docs/reports.md."""
