"""The names of a run folder's files that readers need. Importing them loads nothing of the engine."""

SUMMARY, REJECTED, REPORT = "summary.json", "rejected.jsonl", "report.html"
