"""Replay a pandas frame, and read the run folder back with pandas.

streambppm does not install pandas, so run `pip install pandas` first.
"""

import pandas as pd

import streambppm

# Any frame with a sender, a receiver and a time will do. This one is simulated.
network = {"sizes": [20, 20], "baseline": {"within": 2, "between": 0.2}, "jump": 1, "decay": 2}
log = streambppm.simulate(network | {"time_unit": "h"}, duration="10w").events.to_table().to_pandas()
print(log.head())

run = streambppm.replay(log, "pandas-run", overwrite=True)

forecasts = pd.read_parquet(run.folder / "forecasts").dropna(subset="actual_wait")
squared = ((forecasts["expected_wait"] - forecasts["actual_wait"]) / 60) ** 2
print("\nRMSE in minutes:")
print((squared.groupby(forecasts["model"]).mean() ** 0.5).sort_values().round(1).to_string())

members = pd.read_parquet(run.folder / "memberships").groupby("node")["block"].last()
print("\nNodes in each block:")
print(members.value_counts().to_string())
