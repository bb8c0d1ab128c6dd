"""The speed-ups as a bar chart."""

import matplotlib.pyplot as plt


def draw(ratios, path):
    """`ratios` maps each rival to our speed-up on each problem."""
    height = (len(ratios) + 1) // 2
    figure = plt.figure(figsize=(9.5, 3.1 * height), layout="constrained")
    for number, (rival, rows) in enumerate(ratios.items(), start=1):
        panel = figure.add_subplot(height, 2, number)
        bars = panel.barh(list(rows), list(rows.values()), color="#0072b2")
        panel.bar_label(bars, fmt="%.0f×", padding=3)
        panel.set(title=rival, xscale="log", xlim=(1, 3 * max(rows.values())), xlabel="their time ÷ ours")
        panel.invert_yaxis()
        panel.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)
