"""One result as text and as HTML."""

from acupolicy.common.style import html_text
from acupolicy.common.text import printable
from acupolicy.evaluation.confounding_bounds import ENDS, end_of, ranged_metrics
from acupolicy.evaluation.held_out import practice_figures
from acupolicy.evaluation.metrics import HELD_OUT, IN_SAMPLE
from acupolicy.evaluation.result import Result
from acupolicy.policies.markup import tree_html
from acupolicy.policies.tree import PolicyTree
from acupolicy.report import markup, wording
from acupolicy.report.attrition import attrition_words
from acupolicy.report.confounding import robustness
from acupolicy.report.goal import has_cost, price_words, prices_harm
from acupolicy.report.heterogeneity import heterogeneity_words
from acupolicy.report.labels import figure_rows
from acupolicy.report.leaves import leaf_caption, leaf_rows
from acupolicy.report.practice import practice_words
from acupolicy.report.side_effects import side_effect_words
from acupolicy.report.study import study_rows
from acupolicy.report.units import units_of
from acupolicy.report.verdict import verdict, verdict_sentences


def context(result: Result) -> list[str]:
    scores = result.run.scores
    effect = wording.effect_words(units_of(scores, per_people=True), result.effects)
    said = [str(result.coding), wording.goal_words(result.goal, scores)]
    said += [*wording.allowance_words(result.confounding), effect, *attrition_words(scores.attrition)]
    return said + [wording.adjustment_words(scores)] * bool(scores.adjusted_for)


def table_rows(result: Result) -> list[list[str]]:
    """Without the rows that only repeat others, or that compare with a rule which the caps forbid."""
    goal, coding, own = result.goal, result.coding, result.this_rule
    plain = not prices_harm(result)
    hidden = [
        f"{kind}_vs{rival}"
        for arm, rival in enumerate(coding.rivals)
        for kind in ("outcome", "advantage", "loss")
        if arm not in result.allowed
        or (plain and (kind == "advantage" or (kind == "loss" and not has_cost(result))))
    ]
    if goal.against != "oracle" and result.confounding == 1 and not plain:
        hidden.append(f"advantage_vs_{goal.against}")
    if result.confounding > 1:  # A figure that has bounds shows as those.
        hidden += [end_of(name, end) for name in hidden for end in ENDS] + list(ranged_metrics(coding))
    hidden += [name for name in own.figures if name.startswith(("extra_vs_always", "extra_vs:"))]
    hidden += ["loss_vs_current"] * result.judged_in_outcomes
    columns = {own.sample: own.figures}
    if result.refits:
        columns[HELD_OUT] = result.figures[HELD_OUT]
    metrics = [name for name in own.figures if name not in hidden]
    return figure_rows(
        columns | {IN_SAMPLE: result.figures[IN_SAMPLE]},
        units_of(result.run.scores, per_people=True),
        metrics,
    )


def effects(result: Result) -> tuple[str, list[str]]:
    """What the printed rule does to so many people: a heading, and sentences."""
    units, own = units_of(result.run.scores), result.this_rule
    source = own.sample if own.sample == HELD_OUT else "corrected for its having been chosen on these rows"
    source = "estimated on all rows" if own.figures is result.figures[IN_SAMPLE] else source
    sentences = wording.per_thousand(own.figures, units, result.allowed, result.outcome_label)
    return f"For every {units.people:,} people, under this rule ({source}):", sentences


def goal_paragraph(result: Result) -> str:
    return " ".join([wording.harm_words(result.coding), *price_words(result, verdict(result))])


def remarks(result: Result, warned: bool = False) -> list[str]:
    """If the notes were just ``warned`` of, only the quiet ones are among them."""
    said, units = [wording.sample_words(result.run.splits)], units_of(result.run.scores)
    if result.learned.caps is not None:
        said.append(wording.caps_words(result.learned.caps, result.goal, units))
    said += [
        f"{line} That speaks of the search, and not of new people." if result.policy.optimal else line
        for line in result.policy.heading()[1:]
    ]
    if result.policy.regularized:
        said.append(
            "The rule was fitted to a model of the effect that is shrunk as far as the data ask, and splits only "
            "where that pays. Held-out and in-sample figures come from the raw scores."
        )
    if (choice := result.learned.depth) is not None:
        said.append(
            f"Cross-validation chose depth {choice.depth}, out of 0 to {len(choice.excess_loss) - 1}."
        )
    if result.stability is not None:
        said.append(wording.stability_words(result.stability, len(result.refits), units))
    if n_clipped := result.run.scores.n_clipped:
        said.append(f"Propensities clipped: {n_clipped:,}.")
    return said + [f"Note: {note}" for note in result.notes if note.quiet or not warned]


def rule_text(result: Result) -> str:
    """Without its solver's claim, which is among the remarks."""
    lines, claims = str(result.policy).split("\n"), len(result.policy.heading()) - 1
    return "\n".join([lines[0], *lines[1 + claims :]])


def rule_html(result: Result) -> str:
    if isinstance(tree := result.policy, PolicyTree):
        return tree_html(tree.root, tree.shown_actions, printable(tree.heading()[0]))
    return f'<pre style="white-space:pre-wrap">{html_text(rule_text(result))}</pre>'


def rival_findings(result: Result) -> list[str]:
    """Paragraphs on side effects, and on the rivals that clinicians have."""
    said = side_effect_words(result), practice_words(result, practice_figures(result))
    return [" ".join(own) for own in said if own]


def _details(result: Result) -> markup.Blocks:
    leaves = leaf_rows(result)
    return [
        goal_paragraph(result),
        leaf_caption(result) * bool(leaves),
        leaves,
        *rival_findings(result),
        " ".join(heterogeneity_words(result.run.exploration, result.confounding)),
        study_rows(result),
        tuple(context(result)),
        table_rows(result),
    ]


def summary_text(result: Result, warned: bool = False) -> str:
    heading, sentences = effects(result)
    blocks = [
        markup.text_paragraph(tuple(verdict_sentences(result))),
        markup.text_paragraph(robustness(result)),
        rule_text(result),
        markup.text_paragraph((heading, *(f"- {sentence}" for sentence in sentences))),
        markup.as_text(_details(result)),
        markup.text_paragraph(tuple(remarks(result, warned))),
    ]
    return "\n\n".join(filter(None, blocks))


def summary_html(result: Result) -> str:
    heading, sentences = effects(result)
    parts = [
        f"<p><b>{'<br>'.join(html_text(printable(line)) for line in verdict_sentences(result))}</b></p>",
        markup.as_html([robustness(result)]),
        rule_html(result),
        markup.html_paragraph(heading),
        f"<ul>{''.join(f'<li>{html_text(printable(sentence))}</li>' for sentence in sentences)}</ul>",
        markup.as_html([*_details(result), *remarks(result)]),
    ]
    return f"<div>{''.join(parts)}</div>"
