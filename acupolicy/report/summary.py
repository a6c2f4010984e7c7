"""One result as text and as HTML."""

from acupolicy.common.style import html_text
from acupolicy.common.text import printable
from acupolicy.evaluation.judging import Result
from acupolicy.minimax.utilities import asymmetry
from acupolicy.report import markup, wording
from acupolicy.report.labels import figure_rows
from acupolicy.report.units import units_of
from acupolicy.report.verdict import verdict


def context(result: Result) -> list[str]:
    scores = result.run.scores
    said = [str(result.coding), wording.goal_words(result.goal), wording.effect_words(scores)]
    return said + [wording.adjustment_words(scores)] * bool(scores.adjusted_for)


def table_rows(result: Result) -> list[list[str]]:
    advantages = result.goal.aim == "utility" and asymmetry(result.goal.utility) != 0
    return figure_rows(result.figures, units_of(result.run.scores), advantages)


def remarks(result: Result) -> list[str]:
    said = [wording.sample_words(result.run.splits)]
    if result.learned.caps is not None:
        said.append(wording.caps_words(result.learned.caps, result.goal, result.coding))
    if (choice := result.learned.depth) is not None:
        said.append(
            f"Cross-validation chose depth {choice.depth}, out of 0 to {len(choice.excess_loss) - 1}."
        )
    if result.stability is not None:
        said.append(wording.stability_words(result.stability, len(result.refits)))
    if n_clipped := result.run.scores.n_clipped:
        said.append(f"Propensities clipped: {n_clipped:,}.")
    return said + [f"Note: {note}" for note in result.notes]


def summary_text(result: Result) -> str:
    blocks = [
        str(result.policy),
        "\n".join(map(printable, verdict(result).replace(". ", ".\n").splitlines())),
        "\n".join(map(markup.text_paragraph, context(result))),
        markup.text_table(table_rows(result)),
        "\n".join(map(markup.text_paragraph, remarks(result))),
    ]
    return "\n\n".join(blocks)


def summary_html(result: Result) -> str:
    parts = [
        result.policy._repr_html_(),
        f"<p><b>{html_text(verdict(result))}</b></p>",
        markup.html_paragraph(" ".join(context(result))),
        markup.html_table(table_rows(result)),
        *map(markup.html_paragraph, remarks(result)),
    ]
    return f"<div>{''.join(parts)}</div>"
