"""Methods, Results and references for a paper. The Results are written here."""

import math
import re

from acupolicy.errors import printable
from acupolicy.evaluation.metrics import HELD_OUT
from acupolicy.evaluation.result import Result
from acupolicy.evaluation.subgroups import arm_contrast
from acupolicy.minimax.metric import OUTCOME, effect_of, extra_of, gain_vs
from acupolicy.report.answers import answers_of
from acupolicy.report.confounding import robustness
from acupolicy.report.doubts import opening_words
from acupolicy.report.goal import net_words
from acupolicy.report.heterogeneity import heterogeneity_words
from acupolicy.report.leaves import leaves_of
from acupolicy.report.methods import methods_paragraphs
from acupolicy.report.names import arm_name, giving, joined, measure_words
from acupolicy.report.side_effects import extra_words
from acupolicy.report.study import person_words, study_counts
from acupolicy.report.units import units_of
from acupolicy.report.verdict import CHECK, Verdict, gain_over, verdict_of
from acupolicy.report.wording import error_words

# By the words that cite them.
_REFERENCES = {
    "Athey and Wager, 2021": "Athey S, Wager S (2021). Policy learning with observational data. Econometrica 89.",
    "Ben-Michael et al., 2024": "Ben-Michael E, Imai K, Jiang Z (2024). Policy learning with asymmetric "
    "counterfactual utilities. Journal of the American Statistical Association 119. arXiv 2206.10479.",
    "Chernozhukov et al., 2018": "Chernozhukov V, Chetverikov D, Demirer M, Duflo E, Hansen C, Newey W, Robins J "
    "(2018). Double/debiased machine learning for treatment and structural parameters. The Econometrics Journal 21.",
    "Dorn et al., 2021": "Dorn J, Guo K, Kallus N (2021). Doubly-valid/doubly-sharp sensitivity analysis for causal "
    "inference with unmeasured confounding. arXiv 2112.11449.",
    "Robins et al., 1994": "Robins JM, Rotnitzky A, Zhao LP (1994). Estimation of regression coefficients when some "
    "regressors are not always observed. Journal of the American Statistical Association 89.",
    "Tan, 2006": "Tan Z (2006). A distributional approach for causal inference using propensity scores. Journal of the "
    "American Statistical Association 101.",
    "van der Laan et al., 2007": "van der Laan MJ, Polley EC, Hubbard AE (2007). Super learner. Statistical "
    "Applications in Genetics and Molecular Biology 6.",
    "Wang et al., 2020": "Wang G, Sarkar A, Carbonetto P, Stephens M (2020). A simple new approach to variable "
    "selection in regression, with application to genetic fine mapping. Journal of the Royal Statistical Society B 82.",
}


def write_up(result: Result) -> dict[str, list[str]]:
    """The paragraphs under each heading."""
    methods, verdict = methods_paragraphs(result), verdict_of(result)
    results = [_arms(result) + _effects(result), _rule(result, verdict), _conclusion(result, verdict)]
    cited = [reference for words, reference in _REFERENCES.items() if words in " ".join(methods)]
    return {"Methods": methods, "Results": list(map(" ".join, results)), "References": cited}


def write_up_text(result: Result) -> str:
    """With a line for each paragraph, to be pasted into a manuscript."""
    lines = (line for title, paragraphs in write_up(result).items() for line in (title, *paragraphs))
    return "\n\n".join(map(printable, lines)) + "\n"


def _arms(result: Result) -> list[str]:
    """People and events, as they were seen."""
    if (counts := study_counts(result)) is None:
        return []
    coding, said = result.coding, []
    kind = "good" if coding.counts_good else "bad"
    events = {
        kind: f"had a {kind} outcome",
        **{f"cases:{name}": f"had {result.label_of(name)}" for name in result.prices},
        "censored": "were censored before the horizon",
        "missing": "had no outcome",
    }
    for arm, n in enumerate(counts["rows"]):
        if counts["missing"][arm] is None:
            parts = ["the outcomes are withheld, so that no individual shows"]
        else:
            parts = [] if coding.binary else [f"the median outcome was {counts['median'][arm]:,.6g}"]
            parts += [
                f"{counts[name][arm]:,} ({counts[name][arm] / n:.1%}) {words}"
                for name, words in events.items()
                if (name == kind and coding.binary) or any(counts.get(name, ()))
            ]
        said.append(f"Of {person_words(result, n)} given {arm_name(coding, arm)}, {joined(parts)}.")
        if any(counts["dropped"]):
            said.append(f"A further {counts['dropped'][arm]:,} were left out as incomplete.")
    if coding.partly_offered:
        said.append("Not everybody was offered every arm, so those counts cannot be compared directly.")
    weighted = result.scores.sample_weight is not None
    return said + ["Those counts are unweighted, and the estimates that follow are weighted."] * weighted


def _effects(result: Result) -> list[str]:
    coding, units, hidden = result.coding, units_of(result.scores), result.confounding > 1
    intervals = "95% intervals" + " that allow for unmeasured confounding" * hidden
    said = [
        f"Estimates are of {measure_words(units, None)}, where {units.better} is better.",
        f"Brackets hold {intervals}.",
    ]
    for arm in range(1, len(coding.arms)):
        effect = result.effects[effect_of(arm)]
        own, kind = (
            arm_contrast(result.scores, arm, effect, hidden),
            "risk" if coding.binary else "mean",
        )
        control, treated = (units.amount(own[f"{kind}_{role}"]) for role in ("control", "treated"))
        ratio = ""
        if math.isfinite(own.get("risk_ratio_ci_upper", math.nan)):
            values = (own[f"risk_ratio{part}"] for part in ("", "_ci_lower", "_ci_upper"))
            ratio = " and a risk ratio of {:.2f} ({:.2f} to {:.2f})".format(*values)
        said.append(
            f"The adjusted estimate was {treated} with {arm_name(coding, arm)}{coding.where(arm)} and {control} with "
            f"{arm_name(coding, 0)}, a difference of {units.change_of(effect)}{ratio}."
        )
    return said + heterogeneity_words(result.run.exploration, result.confounding)


def _rule(result: Result, verdict: Verdict) -> list[str]:
    coding, units, figures = result.coding, units_of(result.scores), result.this_rule.figures
    rivals, said = sorted({0, *result.allowed} - {result.only_arm}), list(verdict.rule)
    if len(leaves := leaves_of(result)) > 1:
        groups = (f"{leaf.who}: {leaf.decision.removesuffix(' *')} (n = {leaf.n:,})" for leaf in leaves)
        said.append(f"Its groups were these: {'; '.join(groups)}.")
    if result.only_arm is None and rivals:
        source = "held-out" if result.this_rule.sample == HELD_OUT else "model-based"
        changes = [
            f"{units.change_of(gain_over(result, arm))} from {giving(coding, [arm])}" for arm in rivals
        ]
        mean = units.amount(units.counted(figures[OUTCOME].estimate))
        said.append(f"The rule's {source} estimate was {mean}, a difference of {joined(changes)}.")
    if result.refits and rivals:
        held_out = {arm: result.figures[HELD_OUT][gain_vs(arm)] for arm in rivals}
        changes = [f"{units.change_of(gain)} from {giving(coding, [arm])}" for arm, gain in held_out.items()]
        said.append(f"In cross-validation, the procedure differed by {joined(changes)}.")
    said += [sentence for own in result.comparisons for sentence in net_words(result, own.arm)]
    said += [
        f"The rule brought {extra_words(result, name, figures[extra_of(name)], giving(coding, [0]))}."
        for name in result.prices
        if extra_of(name) in figures and result.only_arm != 0
    ]
    return (
        said
        + verdict.practice
        + verdict.side_effects_of_change
        + verdict.reasons
        + error_words(figures, units)
    )


def _conclusion(result: Result, verdict: Verdict) -> list[str]:
    """The summary speaks to the analyst, and a paper does not."""
    lead = [own.replace(CHECK, ".") for own in answers_of(result).lead if own not in opening_words(result)]
    doubts = [note.headline for note in result.notes if note.doubt]
    said = [*verdict.tested, *filter(None, [robustness(result)]), *verdict.cautions, *lead]
    said += ["These findings are in doubt for the following reasons."] * bool(doubts) + doubts
    return [re.sub(r"\b(your goal|the goal below)", "the goal", own) for own in said]
