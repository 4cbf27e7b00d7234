"""One self-contained HTML page: what to run, how good it is, what robustness costs, how to repeat it."""

from __future__ import annotations

import base64
import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from html import escape
from importlib import resources
from typing import TYPE_CHECKING, Any

from altdesign._errors import ProblemError
from altdesign._io.strict_json import to_json
from altdesign._io.writing import PathLike, check_spares, check_writable, write_atomically
from altdesign._presentation.design_plots import draw_all_pairs, has_curves
from altdesign._presentation.formatting import as_percent, counted, html_table, with_error
from altdesign._presentation.group_plots import group_plot
from altdesign._presentation.group_text import grouping_text, random_effects
from altdesign._presentation.grouping import factors_within, time_factor
from altdesign._presentation.plot_style import WIDTH
from altdesign._presentation.problem_text import describe, factor_text
from altdesign._presentation.result_tables import error_rows
from altdesign._problem import Problem, lower
from altdesign._problem.design_arrays import Design, to_array, to_frame

from .compare import Comparison, compare
from .estimate import remarks_on
from .linearisation import Linearisation, check_linearisation
from .plot_design import plot_design
from .result import ENDINGS, Result
from .search import find_unscored

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# What the report calls the designs that it compares, and the problems that it scores them under.
_OURS = "this design"
_TRUSTING = "trusting"
_SPACE_FILLING = "space-filling"
_MODEL_DOUBTED = "model in doubt"
_MODEL_RIGHT = "model right"
# Responses that get a plot each, and factors that get a plot of the groups each.
_MOST_RESPONSES = 4
_MOST_MAPS = 4
# The report should cost a modest share of the search that it describes.
_SEARCH_SHARE = 0.25
_LEAST_SECONDS = 1.0
_MOST_DRAWS = 2048
# An efficiency below this is printed as less than 100.0%.
_VISIBLY_BELOW_ONE = 0.9995
# Matplotlib is not safe on several threads: it shares fonts, and sets and restores the warning filters.
_DRAWING = threading.Lock()


@dataclass
class _Rivals:
    """What the report compares, by name."""

    problems: dict[str, Problem]
    designs: dict[str, Design]
    #: Why any design is missing.
    omissions: list[str]
    #: Whether the problem doubts the fitted model.
    is_doubted: bool


def write_report(result: Result, path: PathLike, *, threads: int | None = None) -> None:
    """Writes a page about a result, which needs no other file and no network.

    Where the problem doubts the fitted model, this runs one more search, of about a quarter of the result's
    time, for the design that trusts it. A linearised criterion is also scored by the method "marginal".
    """
    if not isinstance(result, Result):
        raise ProblemError(f"expected what find_design returns, but got {type(result).__name__}.", "result")
    check_writable(path)
    check_spares(path, result.problem._files())
    rivals = _find_rivals(result, threads)
    draws = min(int(result.loss.diagnostics.get("draws", 0)), _MOST_DRAWS) or None
    # Not the search's seed: a design must not be judged on the draws that chose it.
    seed = result.seed ^ 1
    comparison = compare(rivals.problems, rivals.designs, draws=draws, rng=seed, threads=threads)
    sections = {
        "What do I run?": _what_to_run(result, rivals.designs),
        **({"How are the runs grouped?": _how_grouped(result)} if result.problem.groups else {}),
        "How good is it?": _how_good(result, check_linearisation(result, seed, threads)),
        "What does robustness cost and gain?": _robustness(comparison, rivals),
        "How do I repeat this?": _how_to_repeat(result),
    }
    title = f"Design of {counted(len(result.design), 'run')}"
    style = resources.files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    lines = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title>\n<style>\n{style}</style>\n</head>\n<body>\n<h1>{title}</h1>",
    ]
    for heading, parts in sections.items():
        lines += [f"<h2>{heading}</h2>", *parts]
    write_atomically(path, "\n".join([*lines, "</body>\n</html>\n"]))


def _find_rivals(result: Result, threads: int | None) -> _Rivals:
    """The result's design, a space-filling one, and if the model is in doubt one that trusts it."""
    problem = result.problem
    problems = {problem.loss._title: problem}
    designs = {_OURS: result.design}
    omissions = []
    is_doubted = problem.designer is not None or problem.loss._definition.trusting is not None
    if is_doubted:
        try:
            trusting = problem.replace(designer=None, loss=problem.loss._trusting())
            seconds = max(_SEARCH_SHARE * result.seconds, _LEAST_SECONDS)
            designs[_TRUSTING] = find_unscored(trusting, seconds, result.seed, threads)
        except ProblemError as error:
            omissions.append(f"There is no design that trusts the fitted model to compare with: {error}")
        else:
            problems = {_MODEL_DOUBTED: problem, _MODEL_RIGHT: trusting}
    try:
        designs[_SPACE_FILLING] = to_frame(problem, lower(problem).engine.space_filling(result.seed))
    except ProblemError as error:
        omissions.append(f"There is no space-filling design to compare with: {error}")
    return _Rivals(problems, designs, omissions, is_doubted)


def _what_to_run(result: Result, designs: dict[str, Design]) -> Iterator[str]:
    problem = result.problem
    lowered = lower(problem)
    new = "" if lowered.existing is None else " that is not marked as existing"
    order = result._order_in_words()
    yield _paragraph(f"Make each run{new} as many times as its replicates say, in {order}.")
    yield html_table(result._run_rows())
    if len(problem.factors) == 1 or has_curves(problem):
        height = 4.4 if has_curves(problem) else 1.0 + 0.4 * (len(designs) + bool(new))
        caption = "The runs of each design; a number counts runs at or very near one value"

        def draw(response: str, figure: Figure) -> None:
            plot_design(problem, designs, response=response, rng=result.seed, ax=figure.subplots())

        responses = lowered.sources[0].response_names
        for response in responses[: _MOST_RESPONSES if has_curves(problem) else 1]:
            yield _figure(caption, partial(draw, response), height)
    if len(problem.factors) > 1:
        runs = to_array(problem, result.design)
        yield _figure("Pairs of factors; a number counts new runs", partial(draw_all_pairs, problem, runs))


def _how_grouped(result: Result) -> Iterator[str]:
    problem = result.problem
    lowered = lower(problem)
    facts = [f"{name}: {grouping_text(problem, name)}." for name in problem.groups]
    for name, factor in problem.factors.items():
        if factor.per or factor.gap_within or factor.equals is not None:
            facts.append(f"{name}: {factor_text(problem, name)}.")
    for title, members in {"fitted model": lowered.fitted, "designer": lowered.designer}.items():
        effects = dict.fromkeys(line for member in members for line in random_effects(member))
        if members:
            facts += [f"In the {title}, {line}." for line in effects or ["the groups have no random effects"]]
    yield "<ul>" + "".join(f"<li>{escape(fact)}</li>" for fact in facts) + "</ul>"
    if result._stretches() is None:
        yield _paragraph("A run's place is part of this design, so the run sheet shuffles nothing.")
    else:
        yield _paragraph(
            f"The run sheet has the runs in {result._order_in_words()}. No run changes its group."
        )

    def draw(plot: Callable[[Axes], None], figure: Figure) -> None:
        plot(figure.subplots())

    runs = to_array(problem, result.design)
    time = time_factor(problem)
    for name in sorted(factors_within(problem), key=lambda name: name != time)[:_MOST_MAPS]:
        plot = group_plot(problem, runs, name)
        yield _figure(plot.caption, partial(draw, plot.draw), plot.height)


def _how_good(result: Result, linearisation: Linearisation | None) -> Iterator[str]:
    loss = result.loss
    source = "without simulation" if loss.standard_error == 0 else "± one standard error, from fresh draws"
    yield (
        f"<p>The expected loss ({escape(result.problem.loss._title)}) is "
        f"<b>{with_error(loss.value, loss.standard_error)}</b> ({source}; method {escape(loss.method)}). "
        "Smaller is better.</p>"
    )
    if loss.information_gain is not None:
        gain = with_error(loss.information_gain, loss.standard_error)
        yield _paragraph(f"The experiment is expected to give {gain} nats of information.")
    yield from map(_warning, remarks_on(loss))
    if linearisation:
        yield from _both_methods(linearisation)
    is_tabled = linearisation and linearisation.tables
    if not is_tabled and (errors := error_rows(result.problem, loss.diagnostics)):
        yield html_table(errors, named_rows=True)
    ending = f"The search {ENDINGS[result.stopped]} after {result.seconds:.1f} s."
    if result.stopped == "converged":
        yield _paragraph(ending)
    else:
        yield _warning(f"{ending} A longer one may do better.")
    distinct_losses = {f"{step.loss:.6g}" for step in result.trace if math.isfinite(step.loss)}
    if len(distinct_losses) > 1:
        yield _figure("The search's progress", lambda figure: result.plot_trace(ax=figure.subplots()), 2.8)


def _both_methods(linearisation: Linearisation) -> Iterator[str]:
    if linearisation.tables:
        yield _paragraph(
            "The linearised information takes the mean as linear in the random effects. The marginal "
            "information is that of the true likelihood, by simulation; ± is one standard error."
        )
    yield (_paragraph if linearisation.is_sound else _warning)(linearisation.verdict)
    yield from map(_warning, linearisation.remarks)
    yield from (html_table(rows, named_rows=True) for rows in linearisation.tables)


def _robustness(comparison: Comparison, rivals: _Rivals) -> Iterator[str]:
    def efficiency(design: str, column: str) -> str:
        value: Any = comparison.efficiencies.at[design, column]
        return f"<b>{as_percent(value, 0)}</b>"

    def and_filling(column: str, article: str) -> str:
        if _SPACE_FILLING not in rivals.designs:
            return ""
        return f" and {efficiency(_SPACE_FILLING, column)} for {article} space-filling one"

    main = next(iter(comparison.methods))
    if _MODEL_RIGHT in comparison.methods:
        rival: Any = comparison.efficiencies.at[_TRUSTING, main]
        error: Any = comparison.efficiency_errors.at[_TRUSTING, main]
        verdict = "Gain" if rival + 2 * error < _VISIBLY_BELOW_ONE else "No clear gain"
        yield (
            f"<p><b>{verdict}.</b> "
            "If the fitted model is as doubtful as the problem says, this design is "
            f"{efficiency(_OURS, main)} efficient, against {efficiency(_TRUSTING, main)} for a design "
            f"that trusts the fitted model{and_filling(main, 'a')}.</p>"
            "<p><b>Cost.</b> If the fitted model is exactly right, this design is "
            f"{efficiency(_OURS, _MODEL_RIGHT)} efficient, "
            f"against {efficiency(_TRUSTING, _MODEL_RIGHT)} for the trusting design"
            f"{and_filling(_MODEL_RIGHT, 'the')}.</p>"
            "<p>The trusting design comes from a short search. A longer one may show a higher cost.</p>"
        )
    else:
        if not rivals.is_doubted:
            yield _paragraph("The problem has no designer, so this design trusts the fitted model.")
        if _SPACE_FILLING in rivals.designs:
            yield (
                f"<p>This design is {efficiency(_OURS, main)} efficient, "
                f"against {efficiency(_SPACE_FILLING, main)} for a space-filling one.</p>"
            )
    yield from map(_warning, rivals.omissions)
    if len(rivals.designs) == 1:
        return
    yield comparison._repr_html_()
    height = 1.3 + 0.26 * comparison.losses.size
    yield _figure("Efficiency of each design", lambda figure: comparison.plot(ax=figure.subplots()), height)


def _how_to_repeat(result: Result) -> Iterator[str]:
    keywords = {"rng": result.seed, **result.settings}
    arguments = "".join(
        f", {key}={value!r}" for key, value in keywords.items() if value not in (None, "auto")
    )
    try:
        source = to_json(result.problem.to_dict())
    except (TypeError, ProblemError):
        source = None
    given = "your own Python definition of the problem" if source is None else "the problem file below"
    yield _paragraph(f"With altdesign {result.version} and {given}:")
    load = "" if source is None else 'problem = ad.load_problem("problem.json")\n'
    yield _verbatim(f"import altdesign as ad\n\n{load}result = ad.find_design(problem{arguments})")
    if result.stopped != "converged":
        yield _paragraph("This search was cut short, so a repeat may end at another design.")
    understood = _verbatim(describe(result.problem))
    yield f"<details open><summary>What was understood</summary>{understood}</details>"
    if source is not None:
        yield f"<details><summary>problem.json</summary>{_verbatim(source)}</details>"


def _paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _warning(text: str) -> str:
    return f'<p class="warning">{escape(text)}</p>'


def _verbatim(text: str) -> str:
    return f"<pre>{escape(text)}</pre>"


def _figure(caption: str, draw: Callable[[Figure], object], height: float = 4.0) -> str:
    """A plot, `height` inches high, as an inline image. Without pyplot, the user's figures are left alone."""
    from altdesign._presentation.svg import SvgCanvas

    with _DRAWING:
        canvas = SvgCanvas(WIDTH, height)
        draw(canvas.figure)
        data = base64.b64encode(canvas.to_svg().encode()).decode()
    return f'<img alt="{caption}" src="data:image/svg+xml;base64,{data}"><small>{caption}.</small>'
