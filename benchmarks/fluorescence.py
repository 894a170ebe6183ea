"""Run the example of docs/decompose.md, print its table, and draw its picture.

python benchmarks/fluorescence.py DATA [PICTURE]
"""

import argparse
import contextlib
import re
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from measure import header, row

PAGE = Path(__file__).parent.parent / "docs/decompose.md"
ANALYTES = ("hydroquinone", "tryptophan", "phenylalanine", "dopa")
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7")


def example(folder: Path) -> dict[str, Any]:
    """The variables that the page's own code leaves."""
    section = PAGE.read_text("utf-8").partition("## From fluorescence")[2].partition("\n## ")[0]
    variables: dict[str, Any] = {}
    with contextlib.chdir(folder):
        exec("\n".join(re.findall(r"```python\n(.*?)```", section, re.DOTALL)), variables)
    return variables


def picture(made: dict[str, Any], truth: np.ndarray) -> Figure:
    figure = Figure((11, 3.1), layout="constrained")
    sample, *spectra, amounts = figure.subplots(1, 4)
    eem, loadings = made["eem"][made["is_new"]][-1], made["parts"].loadings
    sample.pcolormesh(eem.emission, eem.excitation, eem.T, cmap="Blues")
    sample.set(title="A new sample, without scatter", xlabel="emission, nm", ylabel="excitation, nm", facecolor="0.85")
    for number, (name, colour, component) in enumerate(zip(ANALYTES, COLOURS, made["component"], strict=True)):
        for plot, axis in zip(spectra, ("emission", "excitation"), strict=True):
            plot.plot(loadings[axis][axis], loadings[axis][:, component], color=colour)
            plot.set(title=f"Loadings: {axis}", xlabel="nm", yticks=[0])
        present = truth[:, number] > 0
        amounts.loglog(truth[present, number], made["predicted"][present, number], "o", color=colour, label=name, ms=4)
    amounts.axline((1, 1), (10, 10), color="0.6", linewidth=0.8, zorder=0)
    amounts.set(title="Concentrations of new samples", xlabel="as mixed", ylabel="predicted")
    amounts.legend(frameon=False, fontsize=8, handletextpad=0)
    for plot in figure.axes:
        plot.spines[["top", "right"]].set_visible(False)
        plot.title.set_fontsize(10)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder from fetch.py")
    parser.add_argument("picture", type=Path, nargs="?")
    given = parser.parse_args()

    made = example(given.data / "volumes")
    truth = made["amounts"][made["is_new"]]
    print(made["parts"], f"from {made['parts'].starts} starts\n")
    header(["analyte", "highest concentration", "RMSE on new samples"])
    errors = np.sqrt(np.mean((made["predicted"] - truth) ** 2, 0))
    for name, highest, error in zip(ANALYTES, truth.max(0), errors, strict=True):
        row(name, f"{highest:g}", f"{error:.3g}")
    if given.picture:
        picture(made, truth).savefig(given.picture, dpi=110)


if __name__ == "__main__":
    main()
