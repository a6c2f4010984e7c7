"""One result as text and as HTML."""

from acupolicy.common.style import html_text
from acupolicy.common.text import printable
from acupolicy.evaluation.confounding_bounds import ENDS, end_of, ranged_metrics
from acupolicy.evaluation.result import Result
from acupolicy.minimax.benefit import would_pay_for_harm
from acupolicy.minimax.utilities import Utility, asymmetry
from acupolicy.report import markup, wording
from acupolicy.report.attrition import attrition_words
from acupolicy.report.confounding import robustness
from acupolicy.report.labels import figure_rows
from acupolicy.report.units import units_of
from acupolicy.report.verdict import verdict, verdict_sentences


def context(result: Result) -> list[str]:
    scores = result.run.scores
    said = [str(result.coding), wording.goal_words(result.goal, result.coding)]
    said += [*wording.allowance_words(result.confounding), wording.effect_words(scores, result.effects)]
    said += attrition_words(scores.attrition)
    return said + [wording.adjustment_words(scores)] * bool(scores.adjusted_for)


def table_rows(result: Result) -> list[list[str]]:
    """Without the rows that only repeat others."""
    goal, scores = result.goal, result.run.scores
    symmetric = asymmetry(goal.utility) == 0 or would_pay_for_harm(scores, goal.utility)
    repeats = []
    if symmetric or goal.aim != "utility":
        repeats += [f"advantage_vs{rival}" for rival in result.coding.rivals]
    elif goal.against != "oracle" and result.confounding == 1:
        repeats.append(f"advantage_vs_{goal.against}")
    if result.confounding > 1:  # A figure that has bounds shows as those.
        repeats += [end_of(name, end) for name in repeats for end in ENDS] + list(
            ranged_metrics(result.coding)
        )
    if symmetric and isinstance(goal.utility, Utility) and not goal.utility.cost and scores.cost is None:
        repeats += ["loss_vs_never", "loss_vs_always"]
    return figure_rows(
        result.figures,
        units_of(scores),
        [name for name in result.figures[result.sample] if name not in repeats],
    )


def effects(result: Result) -> tuple[str, list[str]]:
    """What the rule does to so many people: a heading, and sentences."""
    units = units_of(result.run.scores)
    source = f"{result.sample}, for rules learned in this way" if result.refits else result.sample
    return f"For every {units.people:,} people ({source}):", wording.per_thousand(
        result.figures[result.sample], units
    )


def remarks(result: Result, warned: bool = False) -> list[str]:
    said = [wording.sample_words(result.run.splits)]
    if result.learned.caps is not None:
        said.append(wording.caps_words(result.learned.caps, result.goal, result.coding))
    if result.policy.regularized:
        said.append(
            "The rule was fitted to a model of the effect that is shrunk as far as the data ask, and splits only "
            "where that pays. Every figure comes from the raw scores."
        )
    if (choice := result.learned.depth) is not None:
        said.append(
            f"Cross-validation chose depth {choice.depth}, out of 0 to {len(choice.excess_loss) - 1}."
        )
    if result.stability is not None:
        said.append(wording.stability_words(result.stability, len(result.refits)))
    if n_clipped := result.run.scores.n_clipped:
        said.append(f"Propensities clipped: {n_clipped:,}.")
    return said + [f"Note: {note}" for note in result.notes if note.quiet or not warned]


def summary_text(result: Result, warned: bool = False) -> str:
    heading, sentences = effects(result)
    blocks = [
        str(result.policy),
        "\n".join(map(printable, verdict_sentences(result))),
        markup.text_paragraph(robustness(result)),
        "\n".join([heading, *(markup.text_paragraph(f"- {sentence}") for sentence in sentences)]),
        "\n".join(map(markup.text_paragraph, context(result))),
        markup.text_table(table_rows(result)),
        "\n".join(map(markup.text_paragraph, remarks(result, warned))),
    ]
    return "\n\n".join(filter(None, blocks))


def summary_html(result: Result) -> str:
    heading, sentences = effects(result)
    parts = [
        result.policy._repr_html_(),
        f"<p><b>{html_text(verdict(result))}</b></p>",
        *map(markup.html_paragraph, filter(None, [robustness(result)])),
        markup.html_paragraph(heading),
        f"<ul>{''.join(f'<li>{html_text(printable(sentence))}</li>' for sentence in sentences)}</ul>",
        markup.html_paragraph(" ".join(context(result))),
        markup.html_table(table_rows(result)),
        *map(markup.html_paragraph, remarks(result)),
    ]
    return f"<div>{''.join(parts)}</div>"
