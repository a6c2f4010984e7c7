"""Methods, Results and references for a paper, from the run. The sentences are in ``templates/write_up.txt``."""

import math
import platform
import re
from contextlib import suppress
from importlib.metadata import version
from typing import Any

import numpy as np

from acupolicy.common import VERSION
from acupolicy.common.text import joined
from acupolicy.errors import MissingDependencyError, printable
from acupolicy.evaluation.recommendation import choose
from acupolicy.evaluation.result import Result
from acupolicy.evaluation.subgroups import arm_contrast
from acupolicy.evaluation.weighing import findings_of
from acupolicy.minimax.metric import effect_of
from acupolicy.nuisance.learners import STUMPS
from acupolicy.nuisance.stack import STACK
from acupolicy.report.answers import answers_of
from acupolicy.report.details import details_of
from acupolicy.report.heterogeneity import heterogeneity_words, scale_of_test
from acupolicy.report.leaves import leaves_of
from acupolicy.report.names import event_words
from acupolicy.report.phrases import Phrases
from acupolicy.report.references import REFERENCES
from acupolicy.report.sentences import paragraphs
from acupolicy.report.study import person_words, study_counts
from acupolicy.report.tables import Format
from acupolicy.rules.learning.policy_classes import UNCONSTRAINED
from acupolicy.rules.learning.trees import Trees
from acupolicy.solvers.protocol import solver_name
from acupolicy.solvers.registry import choose_solver
from acupolicy.study.gaps import columns_of
from acupolicy.study.study import Study

_PACKAGES = ("numpy", "scipy", "scikit-learn", "lightgbm")
_OTHER_SOLVERS = ("policytree", "streed", "econml")


def write_up(result: Result) -> dict[str, list[str]]:
    """The paragraphs under each heading."""
    methods = _methods(result)
    cited = [reference for words, reference in REFERENCES.items() if words in " ".join(methods)]
    return {"Methods": methods, "Results": _results(result), "References": cited}


def write_up_text(result: Result) -> str:
    """With a line for each paragraph, to be pasted into a manuscript."""
    lines = (line for title, own in write_up(result).items() for line in (title, *own))
    return "\n\n".join(map(printable, lines)) + "\n"


def _methods(result: Result) -> list[str]:
    found, scores, plan = findings_of(result), result.scores, result.plan
    words, given = Phrases(found), (plan.settings.outcome_learner, plan.settings.propensity_learner)
    chances: Any = scores.nuisance.propensities.T if scores.stated and scores.nuisance is not None else []
    ours = [f"acupolicy {VERSION}", f"Python {platform.python_version()}"]
    return paragraphs(
        "write_up.methods",
        r=result,
        f=found,
        w=words,
        people=person_words(result, len(scores)),
        event=event_words(result.coding, result.outcome_label) if result.coding.binary else "",
        scale=scale_of_test(result.coding),
        chances=[f"{own[0]:.3g} for {words.name(arm)}" for arm, own in enumerate(chances) if not np.ptp(own)],
        clusters=0 if scores.clusters is None else len(np.unique(scores.clusters)),
        scored_here=isinstance(result.study, Study),
        learners=_learners(result),
        own_learner=any(own is not None and not isinstance(own, str) for own in given),
        goal=details_of(result).goal.removeprefix("Goal: "),
        counted=answers_of(found).goal,
        trees=plan.policy_class if isinstance(plan.policy_class, Trees) else None,
        searched=plan.policy_class not in UNCONSTRAINED,
        gap_columns=joined([column.title for column in columns_of(result.study.gaps)]),
        forced=choose(found).case == "forced",
        packages=[*ours, *(f"{name} {version(name)}" for name in _PACKAGES)],
        solvers=_solvers(result),
        labelled=lambda names: joined([result.label_of(name) for name in names]),
        joined=joined,
    )


def _learners(result: Result) -> dict[str, list[str]]:
    """Words for each learner that was used, and the models that it fitted. A stack names those that it held."""
    scores, settings, stacks = result.scores, result.plan.settings, dict[str, dict[str, None]]()
    for model, fit in scores.fits:
        if fit.learner != STACK:
            stacks.setdefault(model, {})[fit.learner] = None
    learners = {
        model: f"a super learner over these learners: {'; '.join(own)}" for model, own in stacks.items()
    }
    needed = {
        "outcome": (settings.outcome_learner, settings.method == "dr"),
        "propensity": (settings.propensity_learner, not scores.stated),
        "loss to follow-up": (settings.propensity_learner, scores.attrition is not None),
    }
    for model, (learner, fitted) in needed.items():
        if fitted and learner is not None and not isinstance(learner, list | tuple):
            learners[model] = _learner_name(learner)
    return {
        name: [repr(model) for model, own in learners.items() if own == name] for name in learners.values()
    }


def _learner_name(learner: Any) -> str:
    if isinstance(learner, str) and learner == STUMPS:
        return "gradient-boosted stumps (LightGBM)"
    return re.sub(r" at 0x\w+", "", " ".join(repr(learner).split()))


def _solvers(result: Result) -> dict[str, str]:
    """The version of each outside solver that searched for the rule, or for a classifier behind it."""
    classes = (result.plan.policy_class, *result.plan.classifiers.values())
    used = {solver_name(own.solver) for own in classes if isinstance(own, Trees)}
    versions = {name: "" for name in _OTHER_SOLVERS if name in used}
    for name in versions:
        with suppress(MissingDependencyError):  # A pickled model may be opened where its solver is absent.
            versions[name] = choose_solver(name).version()  # type: ignore[attr-defined]
    return versions


def _results(result: Result) -> list[str]:
    found, scores, hidden = findings_of(result), result.scores, result.confounding > 1
    words, effects = Phrases(found), {}
    for arm in scores.treatments:
        own = arm_contrast(scores, arm, effect := result.effects[effect_of(arm)], hidden)
        ratio = [own.get(f"risk_ratio{part}", math.nan) for part in ("", "_ci_lower", "_ci_upper")]
        control = own["risk_control" if result.coding.binary else "mean_control"]
        # The arm's figure is the control's plus the difference, as those two are rounded.
        treated = words.style.rounded(control) + words.style.rounded(words.units.sign * effect.estimate)
        effects[arm] = {
            "control": words.style.text(control),
            "treated": words.style.text(treated / words.style.scale),
            "change": words.change(effect),
            "ratio": ratio if math.isfinite(sum(ratio)) else None,
        }
    return paragraphs(
        "write_up.results",
        r=result,
        w=words,
        counts=study_counts(result),
        people=lambda n: person_words(result, n),
        number=Format(digits=6).text,
        effects=effects,
        variation=" ".join(
            heterogeneity_words(result.run.exploration, result.confounding, result.outcome_label)
        ),
        leaves=leaves_of(result) if result.policy.features else [],
        answers=answers_of(found),
        doubts=[note.headline for note in found.doubts],
    )
