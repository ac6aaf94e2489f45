"""The names of the files that are read from a run folder. Importing them loads nothing of the engine."""

SUMMARY, REJECTED, REPORT = "summary.json", "rejected.jsonl", "report.html"
