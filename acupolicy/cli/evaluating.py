"""Judge a saved rule, or a column of decisions, on the study in a file."""

import json
from dataclasses import replace
from typing import Any

import pandas as pd

import acupolicy as acu
from acupolicy.cli import inputs, running
from acupolicy.common.notes import Note
from acupolicy.common.text import listing
from acupolicy.errors import InputError
from acupolicy.evaluation.records import plain
from acupolicy.files import Table, check_outputs
from acupolicy.report.evaluation import figure_blocks
from acupolicy.report.markup import as_text
from acupolicy.results.validation import Validation
from acupolicy.rules.loading import recorded_arms
from acupolicy.settings import ScoreSettings
from acupolicy.steps.evaluate import StatedGoal, own_goal
from acupolicy.steps.practice import resolved_practice
from acupolicy.steps.validate import not_adjusted, validated
from acupolicy.study.carry_over import arm_questions, carried_design, carried_notes
from acupolicy.study.decisions import repeats_treatment
from acupolicy.study.design import ROLES, Design
from acupolicy.study.frames import column_names, spelling_in


def evaluation(
    policy: Any,
    file: str,
    against: str | None,
    by_leaf: bool,
    qini: bool,
    score: str | None,
    as_json: bool,
    details: bool,
    **flags: Any,
) -> str:
    """The steps of `validate_policy`, with the further tables that the flags ask for."""
    report, title = flags.pop("report"), flags.pop("title")
    if title is not None and report is None:
        raise InputError("--title is for the report. Give --report FILE.html too.")
    check_outputs([report])
    table = inputs.open_file(file, flags)
    rivals = [] if against is None else [against if against in table.columns else acu.load_policy(against)]
    rules = [own for own in (policy, *rivals) if not isinstance(own, str)]
    frame, design, by, notes = _study_for([policy, *rivals], inputs.read_like(table, rules), flags)
    inputs.check_score(score, table, design)
    utility = own_goal(policy).utility
    stated = StatedGoal(**inputs.goal_from(flags, utility))
    notes += _left_out(utility, stated.utility)

    running.announce("Scoring the rows", flags)
    n_jobs, progress = flags.pop("n_jobs"), flags.pop("progress")
    settings = ScoreSettings(**inputs.learners_from(flags), **flags)
    own, judged = validated([policy, *rivals], frame, design, stated, settings, notes, n_jobs, progress)
    found = Validation(own, replace(judged, decisions=judged.decisions[:1]).table())
    asked = judged.table(by_leaf=by_leaf) if rivals or by_leaf else None
    if report is not None:
        found.report(report, title=title, command=running.command_line())

    further: dict[str, Any] = {}
    if as_json:
        further["heterogeneity"] = acu.Heterogeneity(own.exploration, own.goal, own.notes, own.outcome_label)
    if by:
        further["subgroups"] = acu.Subgroups(own.exploration, judged.rule, by, own.notes)
    if qini or as_json or score is not None:
        further["qini"] = acu.Qini(own.exploration, own.goal, own.notes, score=score)
    if as_json:
        record = found.to_dict() | ({} if asked is None else {"evaluation": plain(asked)})
        record["n"] = len(acu.Scores.from_table(own.scores, own.study.weightless))
        return json.dumps(record | {name: part.to_dict() for name, part in further.items()}, indent=2)
    tables = [] if asked is None else [as_text(figure_blocks(own, asked, against))]
    text = found.text(details, warned=True, one_screen=running.one_screen())
    return "\n\n".join(map(str, [text, *tables, *further.values()]))


def _left_out(own: Any, given: Any) -> list[Note]:
    """What the rule's own utility loses, where the flags give one of the other kind."""
    if isinstance(own, acu.StratumUtility) and isinstance(given, acu.Utility):
        said = f"The rule's own utility ({own}) is left out."
        return [Note("unused setting", said, "It has no gain, loss or cost to change.")]
    if isinstance(given, acu.StratumUtility) and isinstance(own, acu.Utility) and own.cost:
        said = "The rule's own cost is left out."
        return [Note("unused setting", said, "The strata's values include any cost.")]
    return []


def _study_for(
    policies: list[Any], table: Table, flags: inputs.Flags
) -> tuple[pd.DataFrame, Design, list[str], list[Note]]:
    """The columns, design and subgroups with which to judge these rules and columns of decisions, and the notes."""
    rules = [policy for policy in policies if not isinstance(policy, str)]
    decided = column_names([own for own in policies if isinstance(own, str)], table.columns, "--decisions")
    saved = rules[0].design if rules else Design()
    given, kinds = inputs.design_from(flags, table), inputs.cell_kinds(table.columns, *rules)
    # --cost is one setting, whether it is a number for the utility or a column of the design.
    if flags.get("cost") is not None:
        saved = replace(saved, cost=None)
    elif given.cost is not None and getattr(own_goal(policies[0]).utility, "cost", None):
        flags["cost"] = 0.0
    design = carried_design(saved, given, table.columns)
    notes = carried_notes(saved, given, design)
    if needed := [name for name in given.exclude or () if name in kinds]:
        notes.append(
            Note("unused setting", f"The rule reads {listing(needed)}, so --exclude does not leave it out.")
        )
    design = replace(design, exclude=[name for name in design.exclude if name not in (*kinds, *decided)])
    (treated_by,) = column_names(design.treatment, table.columns, "--treatment")
    known = {
        *kinds,
        *decided,
        *(spelling_in(table.columns, name) for rule in rules[:1] for name in rule.inputs),
    }
    declared = any(own is not None for own in (given.adjust, given.exclude, design.adjust))
    new = [] if declared else inputs.without_role(table, design, set(table.columns) - known)
    if not rules:
        inputs.ask(table, design, new)
    else:
        if new:
            notes.append(not_adjusted(new))
            design = replace(design, exclude=design.exclude + new)
        questions = arm_questions(
            saved, recorded_arms(rules[0].metadata), given, table.typed_or_text(treated_by)
        )
        inputs.ask(table, design, (), questions)
    subgroups = inputs.subgroups_from(flags.pop("subgroups"), table, design)
    frame = inputs.read_study(
        table, design, kinds, (), decided, [arm for rule in rules for arm in rule.arms or ()]
    )
    # Decisions may confound, so they adjust, unless they only say who was treated.
    others = [name for name in decided if name not in (*kinds, *(getattr(design, role) for role in ROLES))]
    repeats = [name for name in others if repeats_treatment(frame[name], frame[treated_by])]
    if isinstance(design.adjust, list):
        design = replace(design, adjust=[name for name in (*design.adjust, *others) if name not in repeats])
    current = resolved_practice(design.current, frame)
    design = replace(design, exclude=design.exclude + repeats, current=current)
    return frame, design, subgroups, notes + table.notes
