"""One result as text and as HTML."""

from acupolicy.common.style import html_text
from acupolicy.common.text import printable
from acupolicy.evaluation.judging import Result
from acupolicy.minimax.utilities import asymmetry
from acupolicy.report import markup, wording
from acupolicy.report.labels import figure_rows


def context(result: Result) -> list[str]:
    effect = wording.effect_words(result.run.scores.ate(), result.coding)
    return [str(result.coding), wording.goal_words(result.goal), effect]


def table_rows(result: Result) -> list[list[str]]:
    advantages = result.goal.caps is None and asymmetry(result.goal.utility) != 0
    return figure_rows(result.figures, result.coding, advantages)


def remarks(result: Result) -> list[str]:
    said = [wording.sample_words(result.run.splits)]
    if result.learned.caps is not None and result.goal.caps is not None:
        said.append(wording.caps_words(result.learned.caps, result.goal.caps))
    if (choice := result.learned.depth) is not None:
        said.append(
            f"Cross-validation chose depth {choice.depth}, out of 0 to {len(choice.excess_loss) - 1}."
        )
    if result.stability is not None:
        said.append(wording.stability_words(result.stability, len(result.refits)))
    if n_clipped := result.run.scores.n_clipped:
        said.append(f"Propensities clipped: {n_clipped:,}.")
    return said + [f"Note: {note}" for note in result.run.notes]


def summary_text(result: Result) -> str:
    blocks = [
        str(result.policy),
        "\n".join(map(printable, wording.verdict(result).replace(". ", ".\n").splitlines())),
        "\n".join(map(markup.text_paragraph, context(result))),
        markup.text_table(table_rows(result)),
        "\n".join(map(markup.text_paragraph, remarks(result))),
    ]
    return "\n\n".join(blocks)


def summary_html(result: Result) -> str:
    parts = [
        result.policy._repr_html_(),
        f"<p><b>{html_text(wording.verdict(result))}</b></p>",
        markup.html_paragraph(" ".join(context(result))),
        markup.html_table(table_rows(result)),
        *map(markup.html_paragraph, remarks(result)),
    ]
    return f"<div>{''.join(parts)}</div>"
