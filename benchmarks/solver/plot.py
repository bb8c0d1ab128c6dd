"""The speed-ups as a bar chart."""

import matplotlib.pyplot as plt


def draw(ratios, path):
    """`ratios` maps each rival to our speed-up on each problem."""
    figure, panels = plt.subplots(1, len(ratios), figsize=(4 * len(ratios), 3.4), squeeze=False, layout="constrained")
    for panel, (rival, rows) in zip(panels[0], ratios.items(), strict=True):
        bars = panel.barh(list(rows), list(rows.values()), color="#0072b2")
        panel.bar_label(bars, fmt="%.0f×", padding=3)
        panel.set(title=rival, xscale="log", xlim=(1, 3 * max(rows.values())), xlabel="their time ÷ ours")
        panel.invert_yaxis()
        panel.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)
