"""Many independent networks in one log: a job that works through them, and their ranking."""
