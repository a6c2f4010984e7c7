"""The answers and their details, as text and as HTML for a notebook. The report has the same parts."""

from typing import Self, TypeAlias

from acupolicy.common.notes import Note, in_interface
from acupolicy.common.style import html_text
from acupolicy.errors import printable
from acupolicy.evaluation.recommendation import choose
from acupolicy.evaluation.result import Result
from acupolicy.evaluation.weighing import findings_of
from acupolicy.report import markup
from acupolicy.report.answers import Answers
from acupolicy.report.capped_groups import group_rows
from acupolicy.report.details import details_of, effect_words
from acupolicy.report.figure_tables import result_tables
from acupolicy.report.heterogeneity import heterogeneity_words
from acupolicy.report.leaves import arm_rows, flip_rows, who_gets_what
from acupolicy.report.phrases import Phrases
from acupolicy.report.rivals import option_rows
from acupolicy.report.study import reading_rows, study_rows, study_words

Sections: TypeAlias = dict[str, markup.Blocks]


class Text(str):
    """Sections as text, which a notebook displays as HTML."""

    html: str

    @classmethod
    def of(cls, sections: Sections) -> Self:
        shown = {title: blocks for title, blocks in sections.items() if any(blocks)}
        text = cls("\n\n".join(f"{title.upper()}\n{markup.as_text(own)}" for title, own in shown.items()))
        text.html = "".join(
            f"<h4>{html_text(title)}</h4>{markup.as_html(own)}" for title, own in shown.items()
        )
        return text

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


def answer_lines(answers: Answers) -> str:
    """Each answer starts on its question's line, so that the first five lines hold the action and its gain."""
    return markup.text_paragraph(
        tuple(f"{title.upper()} {own}" for title, own in answers.by_question().items())
    )


def pointer(holder: str = "summary") -> str:
    """Where the details are, in the interface in use."""
    flag = in_interface("`details=True`")
    return f"For all figures, add {flag}." if flag == "--details" else f"All figures are in {holder}.details."


def rule_section(result: Result) -> Sections:
    """A rule that gives everybody the same has been told in full by the answers."""
    alike = not result.policy.features or result.is_lottery
    return {
        "The learned rule": [] if alike else who_gets_what(result),
        "The caps in each group": group_rows(result),
    }


def study_section(result: Result) -> Sections:
    """With the average effect, unless the answers have compared an arm with the control."""
    found = findings_of(result)
    choice = choose(found)
    told = isinstance(choice.option, int) and isinstance(choice.against, int)
    average = "" if told else effect_words(Phrases(found), result.effects)
    return {"The study": [f"{study_words(result, whole=True)} {average}".strip()]}


def limits(notes: list[Note]) -> tuple[str, ...]:
    return tuple(printable(f"Note: {note}") for note in notes if not note.is_notice)


def detail_sections(result: Result, warned: bool = False) -> Sections:
    """Limits that were just ``warned`` of are not said again."""
    said, notes = details_of(result), () if warned else limits(result.notes)
    variation = heterogeneity_words(result.run.exploration, result.confounding, result.outcome_label)
    return {
        "The rule and its rivals": [option_rows(findings_of(result)), said.effects, said.practice],
        "Does the effect vary?": [" ".join(variation)],
        "What is ruled out, and what would settle it": [said.next_steps],
        "Side effects": [said.side_effects],
        "Harm": [said.harm, said.price, flip_rows(result)],
        "Assumptions and notes": [tuple(filter(None, [*said.assumed, said.robustness, *notes]))],
        "The study and the method": [
            study_rows(result, whole=True),
            reading_rows(result.scores, result.notes, result.study),
            (said.goal, said.search),
        ],
        "All figures": [*result_tables(result), *arm_rows(result), said.samples],
    }
