"""Judge a saved rule, or a column of decisions, on the study in a file."""

import json
from dataclasses import replace
from typing import Any

import pandas as pd

import acupolicy as acu
from acupolicy.cli import inputs, running
from acupolicy.common.notes import Note, distinct, notice, settled, warn
from acupolicy.common.text import listing
from acupolicy.effects.exploration import Exploration
from acupolicy.evaluation.metrics import effects_by_arm, estimate_effects
from acupolicy.evaluation.records import plain
from acupolicy.files import Table
from acupolicy.minimax.metric import effect_of
from acupolicy.report.evaluation import evaluation_text
from acupolicy.rules.loading import recorded_arms
from acupolicy.settings import ScoreSettings
from acupolicy.steps.evaluate import StatedGoal, goal_for, judge_policies, own_goal
from acupolicy.steps.practice import resolved_practice
from acupolicy.steps.scores import checked_scoring, checked_study
from acupolicy.study.carry_over import arm_questions, carried_design, carried_notes
from acupolicy.study.decisions import repeats_treatment
from acupolicy.study.design import ROLES, Design
from acupolicy.study.frames import column_names, spelling_in


def evaluation(
    policy: Any, file: str, against: str | None, by_leaf: bool, qini: bool, as_json: bool, **flags: Any
) -> str:
    """The steps of `double_robust_scores` and `evaluate_policy`, with what the study shows of the effect."""
    table = inputs.open_file(file, flags)
    rivals = [] if against is None else [against if against in table.columns else acu.load_policy(against)]
    rules = [own for own in (policy, *rivals) if not isinstance(own, str)]
    frame, design, by, notes = _study_for([policy, *rivals], inputs.read_like(table, rules), flags)
    own = own_goal(policy).utility
    stated = StatedGoal(**inputs.goal_from(flags, own))
    notes += _left_out(own, stated.utility)
    warn(*notes)
    study = checked_study(frame, design, [name for rule in rules for name in rule.features] or None)
    # A goal that the study cannot serve, and rows that a rule cannot read, are refused before the long work.
    goal_for(policy, study.outline, stated)
    for rule in rules:
        settled(rule.read(frame.iloc[study.rows]).notes, design.accept)

    running.announce("Scoring the rows", flags)
    n_jobs, progress = flags.pop("n_jobs"), flags.pop("progress")
    settings = ScoreSettings(**inputs.learners_from(flags), **flags)
    scores, of_scores = checked_scoring(study, design.accept, settings, n_jobs, progress)
    judged = judge_policies([policy, *rivals], scores, frame.loc[study.index], stated, None, design.accept)
    warn(*judged.notes)
    figures, goal = judged.table(by_leaf=by_leaf), judged.goal
    notes = distinct(notes + of_scores + judged.notes)

    explored = Exploration(study, scores, study.other_columns, settings, n_jobs)
    further: dict[str, Any] = {"heterogeneity": acu.Heterogeneity(explored, goal, notes)}
    if by:
        further["subgroups"] = acu.Subgroups(explored, judged.rule, by, notes)
    if qini or as_json:
        further["qini"] = acu.Qini(explored, goal, notes)
    if not as_json:
        text = evaluation_text(figures, scores, against, goal, notes)
        return "\n\n".join(map(str, [text, *further.values()]))
    effects = estimate_effects(scores, goal)
    record = {
        "n": len(acu.Scores.from_table(scores, study.weightless)),
        "ate": None if study.coding.several else effects[effect_of(1)],
        "effects": effects_by_arm(effects, scores.coding),
        "confounding": goal.confounding,
        "evaluation": figures,
        "attrition": scores.attrition,
        "notes": list(map(str, notes)),
    }
    return json.dumps(plain(record) | {name: own.to_dict() for name, own in further.items()}, indent=2)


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
            said = f"The rule's study did not have {listing(new)}, so they are not adjusted for."
            notes.append(notice(said, "If they were measured before treatment, give `adjust=`."))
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
