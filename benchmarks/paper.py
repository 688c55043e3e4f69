"""Repeat the experiments of the paper's Figs. 2 to 8, and put the results in docs/paper.md."""

import argparse
import io
import math
import re
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter
from paper_runs import Setting, error, errors
from PIL import Image

TYPICAL = Setting(50, 0.1, 0.2)
SCALP = TYPICAL._replace(scalp=True)
FIGURE_8 = {"A": SCALP, "B": Setting(80, scalp=True)}
ITERATIONS = 20
NOISES = (30, 40, 50, 60, 70, 80, 90, 100)
FIELDS = (0, 0.05, 0.1, 0.15, 0.2)
SMOOTHINGS = (0, 0.05, 0.1, 0.2, 0.3, 0.4)
THICKNESSES = (1, 2, 3, 4, 6, 8)

#: Colours of Okabe and Ito, and markers, so that the curves differ without colour too.
STYLES = {
    "ICM1": ("#0072B2", "o"),
    "ICM2": ("#009E73", "s"),
    "AS": ("#D55E00", "x"),
    "ICM1 SE": ("#56B4E9", "^"),
    "pv": ("#000000", "D"),
}


def _axes(title, xlabel):
    axes = Figure(figsize=(4.4, 3.2), dpi=100, layout="constrained").subplots()
    axes.set(xlabel=xlabel, ylabel="error, %")
    axes.set_title(title, fontsize=9)
    return axes


def _lines(title, xlabel, xs, values):
    """A plot of ``values(curve)`` against ``xs``, on a log scale above 0.01 %."""
    axes = _axes(title, xlabel)
    for curve, (colour, marker) in STYLES.items():
        ys = values(curve)
        if not all(map(math.isnan, ys)):
            axes.plot(xs, ys, color=colour, marker=marker, markersize=4, label=curve)
    axes.set_yscale("symlog", linthresh=0.01, linscale=0.3, subs=range(2, 10))
    lowest = axes.dataLim.ymin
    axes.set_ylim(
        0 if lowest < 0.01 else 10 ** math.floor(math.log10(lowest)), 2 * axes.dataLim.ymax
    )
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=max(xs) > 1))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(color="0.9")
    return axes


def _convergence(title, setting):
    def values(curve):
        if curve == "pv":
            return [error(curve, setting)] * ITERATIONS
        return errors(curve, setting, ITERATIONS)

    return _lines(title, "iterations", range(1, ITERATIONS + 1), values)


def _series(curve, base, name, xs):
    return [error(curve, base._replace(**{name: x})) for x in xs]


def _varying(title, xlabel, base, name, xs):
    return _lines(title, xlabel, xs, lambda curve: _series(curve, base, name, xs))


def _annealing():
    axes = _axes("Fig. 8: PD alone, with scalp", "")
    colours = {"ICM1 SE": "#56B4E9", "SA SE": "#E69F00", "pv SE": "#000000"}
    for place, (curve, colour) in enumerate(colours.items(), start=-1):
        heights = [error(curve, setting) for setting in FIGURE_8.values()]
        bars = axes.bar([place / 4, 1 + place / 4], heights, 0.24, color=colour, label=curve)
        axes.bar_label(bars, fmt="%.2f", fontsize=8)
    axes.set_xticks([0, 1], ["A: N 50, I 0.1, S 0.2", "B: N 80, I 0, S 0"])
    axes.margins(y=0.1)
    return axes


def plots():
    """The axes of Figs. 2 to 8, in order."""
    yield _convergence("Fig. 2: N 50, I 0.1, S 0.2, no scalp", TYPICAL)
    yield _convergence("Fig. 3: N 50, I 0.1, S 0.2, with scalp", SCALP)
    yield _varying("Fig. 4: I 0, S 0", "noise N", Setting(), "noise", NOISES)
    yield _varying("Fig. 5: N 50, S 0", "inhomogeneity I", Setting(), "inhomogeneity", FIELDS)
    yield _varying("Fig. 6: N 50, I 0", "smoothing S", Setting(), "smoothing", SMOOTHINGS)
    yield _varying("Fig. 7: N 50, I 0.1, S 0.2", "thickness d", TYPICAL, "gyrus", THICKNESSES)
    yield _annealing()


def save(axes, path):
    """Write a plot as a PNG with a palette, which keeps it small."""
    axes.figure.legend(loc="outside lower center", ncols=5, fontsize=7, frameon=False)
    buffer = io.BytesIO()
    axes.figure.savefig(buffer, format="png")
    palette = Image.open(buffer).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE)
    palette.save(path, optimize=True)


def _percent(value):
    return "refused" if math.isnan(value) else f"{value:.2f} %"


def _listed(setting, *curves):
    return ", ".join(f"{curve} {_percent(error(curve, setting))}" for curve in curves)


def _convergence_claims():
    late = {c: errors(c, TYPICAL, ITERATIONS) for c in ("ICM1", "ICM2", "AS")}
    ours = ", ".join(f"{c} {e[5]:.2f} to {_percent(e[-1])}" for c, e in late.items())
    gains = {curve: e[5] / e[-1] for curve, e in late.items()}
    holds = gains.pop("ICM1") > 1 and max(gains.values()) < 1.05
    yield 2, "After 6 iterations only ICM1 still improves", f"from 6 to 20: {ours}", holds
    last = {c: errors(c, SCALP, ITERATIONS)[-1] for c in ("ICM2", "AS")}
    ours = ", ".join(f"{curve} {_percent(value)}" for curve, value in last.items())
    claim = "With scalp, ICM2 and AS err on more voxels than the brain has"
    yield 3, claim, f"after 20 iterations: {ours}", min(last.values()) > 50


def _noise_claims():
    plain, noisy = Setting(), Setting(100)
    holds = max(error("ICM1", plain), error("ICM2", plain)) < 0.5
    yield 4, "ICM1 and ICM2 under 0.5 % at N = 50", _listed(plain, "ICM1", "ICM2"), holds
    yield 4, "AS 2.3 % at N = 50", _listed(plain, "AS"), abs(error("AS", plain) - 2.3) < 0.5
    wins = sum(error("ICM1 SE", Setting(n)) < error("AS", Setting(n)) for n in NOISES)
    ours = f"at {wins} of {len(NOISES)} levels; at N = 100: {_listed(noisy, 'ICM1 SE', 'AS')}"
    yield 4, "Single-echo ICM1 beats AS for N = 30 to 100", ours, wins == len(NOISES)
    ours = _listed(noisy, "ICM2", "ICM2, epsilon 1").replace(
        ", ICM2, epsilon 1", "; with epsilon 1,"
    )
    claim = "ICM2 under 0.5 % down to CNR 2.4, which is N = 100 (Discussion)"
    yield 4, claim, ours, error("ICM2", noisy) < 0.5


def _field_claims():
    adaptive = _series("AS", Setting(), "inhomogeneity", FIELDS)
    ours = f"{min(adaptive):.2f} to {_percent(max(adaptive))}"
    yield 5, "AS is almost constant in I", ours, max(adaptive) < 1.5 * min(adaptive)
    weak, strong = Setting(50, 0.05), Setting(50, 0.2)
    curves = ("ICM1", "ICM2", "AS")
    holds = max(curves, key=lambda curve: error(curve, weak)) == "AS"
    yield 5, "Below I = 0.1 both ICMs beat AS", f"at I = 0.05: {_listed(weak, *curves)}", holds
    holds = error("ICM1", strong) > error("AS", strong)
    yield 5, "Above I = 0.1 ICM1 is worse than AS", f"at I = 0.2: {_listed(strong, *curves)}", holds


def _detail_claims():
    smooth, curves = Setting(smoothing=SMOOTHINGS[-1]), ("ICM1", "ICM2", "AS")
    ours = f"at S = {smooth.smoothing}: {_listed(smooth, *curves)}"
    holds = all(error(curve, smooth) > 3 * error(curve, Setting()) for curve in curves)
    yield 6, "The error grows considerably with S", ours, holds
    holds = min(curves, key=lambda curve: error(curve, smooth)) == "ICM1"
    yield 6, "ICM1 copes slightly better with S", "as above", holds
    thin, medium, thick = (TYPICAL._replace(gyrus=d) for d in (1, 4, 8))
    ours = f"at d = 4: {_listed(medium, *curves[:2])}; at d = 8: {_listed(thick, *curves[:2])}"
    holds = all(error(curve, medium) < 1.5 * error(curve, thick) for curve in curves[:2])
    yield 7, "ICM improves little beyond d = 3", ours, holds
    holds = all(error(curve, thin) < 3 * error(curve, medium) for curve in curves[:2])
    yield 7, "ICM errs only moderately more at d = 1", _listed(thin, *curves[:2]), holds
    holds = error("AS", medium) > 2 * error("ICM2", medium)
    yield 7, "AS errs far more than ICM", f"at d = 4: {_listed(medium, 'AS')}", holds


def _annealing_claims():
    def gain(setting):
        return error("ICM1 SE", setting) - error("SA SE", setting)

    claims = {"A": "SA beats ICM1 in setting A (by 4 %)", "B": "SA beats ICM1 in setting B"}
    for name, setting in FIGURE_8.items():
        yield 8, claims[name], _listed(setting, "ICM1 SE", "SA SE"), gain(setting) > 0
    ours = _listed(TYPICAL, "ICM1 SE", "SA SE")
    yield 8, "SA gains less in setting A without scalp", ours, gain(TYPICAL) < gain(SCALP)


def tables():
    """The paper's statements beside our figures, and the figures of pv, as Markdown."""
    lines = ["| Fig. | The paper | Ours | Agrees |", "| --- | --- | --- | --- |"]
    parts = (_convergence_claims, _noise_claims, _field_claims, _detail_claims, _annealing_claims)
    for figure, claim, ours, holds in (row for part in parts for row in part()):
        lines.append(f"| {figure} | {claim} | {ours} | {'yes' if holds else 'no'} |")
    lines += ["", "| N | I | S | Scalp | Error of `pv`, self-trained |", "| --- " * 5 + "|"]
    for setting in (Setting(), Setting(100), Setting(50, 0.2), TYPICAL, SCALP):
        cells = (*setting[:3], "yes" if setting.scalp else "no", _percent(error("pv", setting)))
        lines.append("".join(f"| {cell} " for cell in cells) + "|")
    return "\n".join(lines)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--docs", type=Path, default=Path(__file__).parents[1] / "docs")
    docs = parser.parse_args().docs
    (docs / "paper").mkdir(parents=True, exist_ok=True)
    for number, axes in enumerate(plots(), start=2):
        save(axes, docs / "paper" / f"fig{number}.png")
        print(f"Drew Fig. {number}.", flush=True)
    results = tables()
    print(results)
    page = docs / "paper.md"
    if page.exists():
        between = r"(?s)(?<=<!-- results -->\n).*?(?=<!-- end of results -->)"
        page.write_text(re.sub(between, f"{results}\n", page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main()
