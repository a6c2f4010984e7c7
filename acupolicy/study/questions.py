"""What only the user can know. All that is left open is asked at once, before any long work."""

from collections.abc import Callable

from acupolicy.common.notes import collecting
from acupolicy.common.text import listing
from acupolicy.errors import InputError
from acupolicy.study.arms import code_arms, rows_of_arms
from acupolicy.study.attrition import recorded_rows
from acupolicy.study.coding import code_outcome, is_blank
from acupolicy.study.columns import factorize_labels
from acupolicy.study.design import Design
from acupolicy.study.event_labels import event_labels
from acupolicy.study.frames import field_names
from acupolicy.study.inputs import Inputs, incomplete_rows
from acupolicy.study.weightless import counted_rows


def open_questions(inputs: Inputs, design: Design) -> list[str]:
    """Each names the argument that settles it."""
    questions: list[str] = []

    def ask(step: Callable[..., object], *arguments: object) -> None:
        try:
            step(*arguments)
        except InputError as error:
            questions.append(str(error))

    with collecting():
        if design.arms is not None:
            inputs = inputs.take(rows_of_arms(inputs.given["treatment"], design.arms)[0])
        given, names = inputs.take(counted_rows(inputs.given)).given, inputs.names
        treatment, outcome = (
            given["treatment"][~is_blank(given["treatment"])],
            given["outcome"][recorded_rows(given)],
        )
        if design.treated is None and design.control is None and treatment.nunique() > 1:
            ask(code_arms, treatment, names["treatment"], None, None, design.arms)
        if "time" in given and len(outcome):
            ask(event_labels, outcome, names["outcome"], design.event, design.good)
            if design.good is None and outcome.name is not None and not field_names(design.outcome):
                questions.append(
                    f"Say which of the labels of {names['outcome']!r} is good to have at the horizon with good= "
                    f"(--good): {listing(sorted(factorize_labels(outcome)[1]))}. For a bad event such as death, "
                    "that is the label of those who did not have it."
                )
        elif design.good is None and len(outcome):
            ask(code_outcome, outcome, names["outcome"], None)
        if "time" in given and design.horizon is None:
            questions.append(
                "time needs a horizon: the time at which the outcome is judged, in the same units. Give it with "
                "horizon= (--horizon)."
            )
        ask(incomplete_rows, given, names, design.drop_incomplete, design.missing_outcomes)
    return questions
