"""Writes the dashboard's example: python examples/simulate_survey.py > service/dspg_service/dashboard/example.csv

The answers are simulated, from a network that is made up. They say nothing about real people.
"""

import sys

import numpy as np

PARTIAL_CORRELATIONS = {
    ("sleep_hours", "sleep_quality"): 0.38,
    ("sleep_hours", "fatigue"): -0.25,
    ("sleep_quality", "fatigue"): -0.28,
    ("sleep_quality", "worry"): -0.22,
    ("caffeine", "sleep_quality"): -0.24,
    ("screen_time", "sleep_hours"): -0.3,
    ("screen_time", "exercise"): -0.22,
    ("exercise", "time_outdoors"): 0.42,
    ("exercise", "energy"): 0.28,
    ("energy", "fatigue"): -0.3,
    ("energy", "mood"): 0.25,
    ("time_outdoors", "mood"): 0.2,
    ("mood", "friends"): 0.26,
    ("mood", "loneliness"): -0.26,
    ("friends", "loneliness"): -0.4,
    ("workload", "deadlines"): 0.45,
    ("workload", "stress"): 0.28,
    ("workload", "caffeine"): 0.22,
    ("deadlines", "stress"): 0.22,
    ("stress", "worry"): 0.38,
    ("stress", "focus"): -0.24,
    ("focus", "fatigue"): -0.22,
}

names = sorted({name for pair in PARTIAL_CORRELATIONS for name in pair})
precision = np.eye(len(names))
for pair, value in PARTIAL_CORRELATIONS.items():
    i, j = map(names.index, pair)
    precision[i, j] = precision[j, i] = -value
noise = np.random.RandomState(0).standard_normal((len(names), 600))
answers = 50 + 10 * np.linalg.solve(np.linalg.cholesky(precision).T, noise).T
np.savetxt(sys.stdout, answers, fmt="%.0f", delimiter=",", header=",".join(names), comments="")
