"""The report's facts and sections for `decompose`."""

import math

from matplotlib.figure import Figure

from ..auto.decompose.parts import Parts, consistency_text
from .loadings import draw_panels, loading_panels, rank_panels
from .markup import Html, paragraph, picture, section, table
from .style import percent


def decomposition(parts: Parts) -> tuple[list[tuple[str, str, str]], list[Html]]:
    model = parts.model
    facts = [
        ("Data", " × ".join(f"{size:,}" for size in model.shape), " × ".join(model._labels.names or ())),
        ("Rank", str(model.rank), parts._title),
        ("Relative error", f"{parts.error:.3g}", f"{percent(parts.explained_variance)} explained")
        if parts.explained_deviance is None
        else ("Deviance explained", percent(parts.explained_deviance), "beside one mean for all entries"),
        ("Numbers", f"{model.size:,}", f"{percent(model.size / math.prod(model.shape))} of the data's"),
    ]
    if parts.core_consistency is not None:
        facts.append(("Core consistency", consistency_text(parts.core_consistency), "near 100 % if CP fits"))
    if parts.agreement is not None:
        facts.append(("Agreement", f"{parts.agreement:.3f}", f"of the best two of {parts.starts} starts"))
    whole = "the sum of squares that is explained" if parts.explained_deviance is None else "the total count"
    legend = f"The largest columns of each factor, with each one's part of {whole}."
    if model.factors[0].dtype.kind == "c":
        legend += " They are complex, and these are their moduli."
    loadings = picture(draw_panels(Figure(), loading_panels(parts)), "The loadings along each axis")
    return facts, [section("loadings", "Loadings", paragraph(legend), loadings), _ranks(parts)]


def _ranks(parts: Parts) -> Html:
    if len(parts.trials) < 2:
        return Html("")
    columns = {
        "Rank": [f"{trial.rank}{' (chosen)' * (trial.rank == parts.model.rank)}" for trial in parts.trials],
        "Numbers": [f"{trial.size:,}" for trial in parts.trials],
        "Error": [f"{trial.error:.4g}" for trial in parts.trials],
    }
    if parts.trials[0].held_out is not None:
        columns["On held-out entries"] = [f"{trial.held_out:.4g}" for trial in parts.trials]
    if parts.core_consistency is not None:
        columns["Core consistency"] = [consistency_text(trial.core_consistency or 0) for trial in parts.trials]
    bars = [trial.held_out or trial.error for trial in parts.trials]
    drawn = picture(draw_panels(Figure(), rank_panels(parts)), "The error against the rank")
    return section(
        "ranks", "The ranks tried", drawn, table(list(columns), list(zip(*columns.values(), strict=True)), bars)
    )
