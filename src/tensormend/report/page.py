"""The page that `--report` writes: one HTML file that needs no other file, no network and no script."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ..auto.decompose.parts import Parts
from ..core.records import Recovery, Split
from . import accounts, held_out
from .decomposition import decomposition
from .events import events
from .ledger import Ledger
from .longest_fills import longest_fills
from .markup import Html, bullets, chapter, code, document, figure_text, paragraph, picture, section, table, tiles
from .plots import draw_result, draw_separation
from .profiles import draw_profiles
from .scene import Axis, Scene, labelled_axes, scene_of, separation_scene, unit_text, units_of
from .streamed import Census, Excerpt
from .style import FILLED, WRONG, percent

_MOST_ROWS = 24
Fact = tuple[str, str, str]


def write_report(
    path: str | Path,
    outcome: Recovery | Split | Parts | Iterable[Any],
    *,
    title: str,
    command: str,
    seconds: float | None = None,
    axis_names: Sequence[str] | None = None,
    coordinates: Mapping[int, Any] | None = None,
    units: object = None,
    excerpt: Excerpt | Mapping[Any, Excerpt | None] | None = None,
    ledgers: Sequence[Ledger | None] = (),
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
    wording: Callable[[str], str] = str,
) -> None:
    """Write the page for what one of the verbs returned. `notes` say how the input was understood.

    A data set has an `excerpt` and a ledger for each variable. `wording` rewrites the method's advice.
    """
    if isinstance(outcome, Recovery) and outcome._parts:
        verb, facts, sections = _verb(outcome), list[Fact](), []
        for number, (name, part) in enumerate(outcome._parts.items(), 1):
            view = _view(part, excerpt.get(name) if isinstance(excerpt, Mapping) else None)
            own, shown = _recovery(part, view, ledgers[number - 1] if ledgers else None, wording)
            sections.append(chapter(str(name), number, [tiles(own), *shown]))
        sections.insert(0, events(outcome._listings))
        facts.append(("Variables", ", ".join(map(str, outcome._parts)), ""))
    elif isinstance(outcome, Recovery):
        assert not isinstance(excerpt, Mapping)
        verb = _verb(outcome)
        view = _view(outcome, excerpt, axis_names, coordinates, units)
        facts, sections = _recovery(outcome, view, ledgers[0] if ledgers else None, wording)
    elif isinstance(outcome, Split):
        verb, (facts, sections) = "separate", _separation(outcome, separation_scene(outcome, axis_names, coordinates))
    elif isinstance(outcome, Parts):
        verb, (facts, sections) = "decompose", decomposition(outcome)
    else:
        verb, (facts, sections) = "evaluate", _comparison(outcome)
    if seconds is not None:
        facts.append(("Time", f"{figure_text(seconds, 2)} s", ""))
    parts = [
        tiles(facts),
        bullets(warnings, warning=True),
        *sections,
        section("input", "How the input was read", bullets(notes)),
        section("command", "To repeat this run", code(command)),
    ]
    Path(path).write_text(document(title, verb, parts), "utf-8")


def _verb(result: Recovery) -> str:
    return "denoise" if result.noise is not None else "complete" if result.outliers is None else "repair"


class _View(NamedTuple):
    """The part of a result that is drawn, and what is known of the whole."""

    scene: Scene
    axes: tuple[Axis, ...]
    censuses: Mapping[str, Census]
    remark: str = ""


def _view(
    result: Recovery,
    excerpt: Excerpt | None,
    names: Sequence[str] | None = None,
    coordinates: Mapping[int, Any] | None = None,
    units: object = None,
) -> _View | None:
    if result._plain:
        scene = scene_of(result, names, coordinates, units)
        masks = {"filled": scene.filled, "inside": scene.inside, "outliers": scene.outliers}
        censuses = {name: Census.of(mask) for name, mask in masks.items() if mask is not None}
        return _View(scene, scene.axes, censuses)
    if excerpt is None:
        return None
    if labels := excerpt.labels:
        names, coordinates, units = labels.axis_names, labels.coordinates, units_of(labels)
    axes = labelled_axes(excerpt.shape, None, names, coordinates)
    box = ", ".join(f"{part.start}:{part.stop}" for part in excerpt.region)
    remark = f"The data was streamed, so only its middle was kept for pictures: [{box}]."
    return _View(excerpt.scene(axes, unit_text(units)), axes, excerpt.censuses, remark)


def _recovery(
    result: Recovery, view: _View | None, ledger: Ledger | None, wording: Callable[[str], str]
) -> tuple[list[Fact], list[Html]]:
    facts: list[Fact] = []
    scene = None if view is None else view.scene
    if view is None:
        sections = [paragraph("This data was not held in memory as one array, so the page has no pictures of it.")]
    else:
        facts.append(_size(view.axes))
        drawn = paragraph("All of that lies outside the domain.")
        if view.scene.inside.any():
            drawn = picture(draw_result(Figure(), result, view.scene), "The data before and after")
        sections = [section("result", "Before and after", paragraph(view.remark), drawn)]
        for name, heading, label, marked, colour in (
            ("gaps", "Where the gaps were", "Gaps filled", view.censuses["filled"], FILLED),
            ("outliers", "Where the wrong values were", "Judged wrong", view.censuses.get("outliers"), WRONG),
        ):
            if marked is not None:
                facts.append(_count(label, marked, view.censuses["inside"]))
                sections.append(_where(name, heading, view.axes, marked, view.censuses["inside"], colour))
        if result._plain and result._left is not None and (left := np.count_nonzero(result._left)):
            facts.append(("Left empty", f"{left:,}", "gaps"))
        sections += [events(result._listings), longest_fills(result, view.scene), *_accounts(view, ledger)]
    if result.noise is not None and (levels := np.asarray(result.noise, float)).any():
        low, high = (figure_text(end(levels[levels > 0])) for end in (np.min, np.max))
        facts.append(("Noise removed", low if low == high else f"{low} to {high}", "standard deviation"))

    written = view is None or any(view.censuses[name].total for name in view.censuses.keys() - {"inside"})
    errors = np.asarray([] if result.expected_error is None or not written else result.expected_error, float)
    if (errors > 0).any():
        errors = np.where(errors > 0, errors, np.nan)  # 0 is for a series without gaps
    if np.isfinite(errors).any():
        low, high = figure_text(np.nanmin(errors)), figure_text(np.nanmax(errors))
        unit = (scene and scene.units) or "the data's units"
        facts.append(("Error to expect", low if low == high else f"{low} to {high}", f"RMSE, in {unit}"))
        sections.append(
            section("error", "The error to expect", *_expected_error(errors, scene if result._plain else None))
        )
    elif _verb(result) == "complete" and written:
        advice = (
            "This run did not measure its error. The default method does, and tensormend evaluate scores any method."
        )
        sections.append(section("error", "The error to expect", paragraph(advice)))
    if scene is not None:
        sections.append(held_out.truth_against_fill(result._plain, scene))
    return [*facts, _method_fact(result)], [*sections, _method_section(result, wording)]


def _accounts(view: _View, ledger: Ledger | None) -> list[Html]:
    if not ledger:
        return []
    return [accounts.completeness(ledger), accounts.overall(ledger), accounts.by_period(ledger, view.scene.units)]


def _separation(separation: Split, scene: Scene) -> tuple[list[Fact], list[Html]]:
    figure = draw_separation(Figure(), separation, scene)
    moving, inside = Census.of(scene.changed), Census.of(scene.inside)
    return [_size(scene.axes), _count("Moving", moving, inside), _method_fact(separation)], [
        section("result", "Background and foreground", picture(figure, "Frames with their background and mask")),
        _where("motion", "Where things move", scene.axes, moving, inside, FILLED),
        _method_section(separation),
    ]


def _comparison(outcome: Any) -> tuple[list[Fact], list[Html]]:
    scores = list(outcome)
    best, is_relative = scores[0], getattr(scores[0], "relative", None) is not None
    facts = [("Best method", str(best.method), f"of {len(scores)} tried")]
    explanation = "Some known entries were hidden, and each method filled them without seeing them. Lower is better. "
    verdicts = []
    if getattr(best, "found", None) is not None:
        explanation = "Some known entries were overwritten, and each method was to put them right. "
        explanation += "The order counts the harm to the others too. "
        rates = [(s.method, percent(s.found), percent(s.false_alarms), figure_text(s.harm)) for s in scores]
        costs = table(("Method", "Found", "False alarms", "Harm"), rates, [score.harm for score in scores])
        harm = paragraph("Harm is the RMSE that a method leaves on the entries that were not overwritten.")
        verdicts.append(section("verdicts", "What each method called wrong", harm, costs))
    if not is_relative:
        facts.append(("Its error", figure_text(best.rmse), "RMSE, in the data's units"))
        rows = [(str(s.method), figure_text(s.seconds, 2), figure_text(s.mae), figure_text(s.rmse)) for s in scores]
        ranking = table(("Method", "Seconds", "MAE", "RMSE"), rows, [score.rmse for score in scores])
        text = explanation + "The errors are in the data's units."
        return facts, [section("methods", "The methods tried", paragraph(text), ranking), *verdicts]
    facts.append(("Its error", figure_text(best.relative), "of that of a constant, on average"))
    text = explanation + "The relative error is each variable's RMSE over that of a constant, on average."
    lines = [(score.method, figure_text(score.seconds, 2), figure_text(score.relative)) for score in scores]
    ranking = table(("Method", "Seconds", "Relative error"), lines, [min(score.relative, 2) for score in scores])
    errors = table(
        ("Variable", *(score.method for score in scores)), by_variable := outcome._by_variable(), [0] * len(by_variable)
    )
    return facts, [
        section("methods", "The methods tried", paragraph(text), ranking),
        section("variables", "The RMSE of each variable, in its own unit", errors),
        *verdicts,
    ]


def _size(axes: Sequence[Axis]) -> Fact:
    names = " × ".join(axis.name for axis in axes) if any(axis.given_name for axis in axes) else ""
    return "Data", " × ".join(f"{len(axis.labels):,}" for axis in axes), names


def _count(name: str, marked: Census, inside: Census) -> Fact:
    everywhere = inside.total == math.prod(map(len, inside.counts))
    share = percent(marked.total / inside.total)
    return name, f"{marked.total:,}", f"{share} of the {'entries' if everywhere else 'domain'}"


def _where(name: str, heading: str, axes: Sequence[Axis], marked: Census, inside: Census, colour: str) -> Html:
    if not marked.total:
        return Html("")
    profiles = picture(draw_profiles(Figure(), axes, marked, inside, colour), f"{heading}, along each axis")
    return section(name, heading, paragraph("Their share of the entries, along each axis."), profiles)


def _expected_error(errors: Any, scene: Scene | None) -> list[Html]:
    text = (
        "Known entries were hidden in the pattern of the gaps, filled without being seen, and compared with the truth. "
        "If the gaps hide values unlike those that are known, the real error is larger."
    )
    if errors.size == 1:
        text = f"Expect a root mean square error of {figure_text(errors.item())} on the filled entries. {text}"
    if scene is None or errors.size == 1 or errors.ndim != len(scene.shape):
        return [paragraph(text)]
    own = [axis for axis in scene.axes if errors.shape[axis.number] > 1]
    listed = np.flatnonzero(np.isfinite(errors))
    if len(listed) > _MOST_ROWS:
        text += f" These are the {_MOST_ROWS} largest of {len(listed):,} figures."
        listed = listed[np.argsort(-errors.flat[listed], kind="stable")[:_MOST_ROWS]]
    rows, shares = [], []
    for index in zip(*np.unravel_index(listed, errors.shape), strict=True):
        values = scene[tuple(int(i) if size > 1 else slice(None) for i, size in zip(index, errors.shape, strict=True))]
        known = values.before[np.isfinite(values.before)]
        spread = float(known.std()) if known.size > 1 and values.kind not in ("angle", "category") else 0
        shares.append(errors[index] / spread if spread else math.nan)
        name = ", ".join(axis.label(index[axis.number]) for axis in own)
        error = f"{percent(errors[index])} wrong" if values.kind == "category" else figure_text(errors[index])
        rows.append((name, error, f"{100 * shares[-1]:.0f} %" if spread else "–"))
    headings = (", ".join(axis.name for axis in own), "RMSE", "RMSE ÷ standard deviation")
    return [paragraph(text), table(headings, rows, shares)]


def _method_fact(outcome: Recovery | Split) -> Fact:
    return "Method", outcome.method.name, "stopped before it converged" if outcome.converged is False else ""


def _method_section(outcome: Recovery | Split, wording: Callable[[str], str] = str) -> Html:
    method = outcome.method
    trials = sorted(getattr(method, "trials", ()), key=lambda trial: (-round(trial.weight, 2), trial.error))
    if trials:
        explanation = (
            "Each candidate was scored on held-out entries, and the best were blended. "
            "An error of 1.20 is 20 % above that of the result."
        )
        rows = [(trial.name, f"{trial.error:.2f}", f"{100 * trial.weight:.0f} %") for trial in trials]
        ranking = table(("Candidate", "Error", "Weight in the blend"), rows, [trial.weight for trial in trials])
        details = [paragraph(explanation), ranking]
    elif method.name == "auto":
        details = [] if getattr(method, "findings", ()) else [paragraph(f"The default fitted {method}.")]
    else:
        rounds = f"{outcome.iterations:,} round{'s' * (outcome.iterations != 1)}"
        ending = {True: f"Finished after {rounds}.", False: f"Stopped after {rounds}, before it converged.", None: ""}
        settings = ", ".join(f"{field.name}={getattr(method, field.name)!r}" for field in fields(method) if field.repr)
        details = [code(f"{method.name}({settings})"), paragraph(ending[outcome.converged])]
    heading = "The methods tried" if trials else "The method"
    findings = getattr(method, "findings", ())
    return section("methods", heading, bullets(map(wording, findings)), *details)
