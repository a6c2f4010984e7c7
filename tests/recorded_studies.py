"""Varied studies, fitted through the public interface with the default folds, repeats and learners.

Their figures are in data/recorded-figures.json, so that a change of structure can show that it moved none. After a
change that is meant to move some, record those again with `python tests/recorded_studies.py NAME ...`.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import acupolicy as acu

RECORD = Path(__file__).parent / "data" / "recorded-figures.json"
TRIAL = {"treatment": "arm", "outcome": "well", "good": 1, "propensity": 0.5}
COHORT = {"treatment": "arm", "outcome": "well", "good": 1}


def people(n, seed, confounding=0.0):
    """Treatment helps the young and harms the old. Also gives the generator, and the log odds of doing well."""
    rng = np.random.default_rng(seed)
    study = pd.DataFrame(
        {
            "age": rng.normal(60, 12, n).round(),
            "albumin": rng.normal(3.4, 0.6, n).round(1),
            "diagnosis": rng.choice(["Sepsis", "Trauma", "Stroke"], n),
        }
    )
    outlook = study["albumin"] - 3.4 + 0.5 * (study["diagnosis"] == "Trauma")
    study["arm"] = (rng.random(n) < expit(confounding * outlook)) * 1
    odds = outlook + study["arm"] * np.where(study["age"] < 62, 1.3, -0.9)
    return study.assign(well=(rng.random(n) < expit(odds)) * 1), rng, odds


def trial():
    return acu.MinimaxPolicy(regularize=True).fit(people(900, 1)[0], **TRIAL)


def papers_rule():
    model = acu.MinimaxPolicy(acu.Utility(loss=1.5), "never", regularize=False)
    return model.fit(people(700, 2)[0], **TRIAL)


def cohort_with_many_covariates():
    study, rng, _ = people(800, 3, confounding=1)
    study = study.join(pd.DataFrame(rng.normal(size=(800, 9)).round(2)).add_prefix("lab"))
    study["albumin"] = study["albumin"].mask(rng.random(800) < 0.1)
    return acu.MinimaxPolicy(regularize=True).fit(study, **COHORT)


def hidden_confounding():
    return acu.MinimaxPolicy(confounding=1.2, regularize=False).fit(people(600, 4, 1)[0], **COHORT)


def papers_learner():
    learners = {"outcome_learner": "stumps", "propensity_learner": "stumps"}
    model = acu.MinimaxPolicy(classifiers="tree", depth=1, regularize=False, **learners)
    return model.fit(people(500, 5, 1)[0], **COHORT)


def continuous_outcome():
    study, rng, odds = people(500, 6)
    study["well"] = (50 - 5 * odds + rng.normal(0, 6, 500)).round(1)
    model = acu.MinimaxPolicy(acu.Utility(loss=1.5, harm="amount"), regularize=True)
    return model.fit(study, **TRIAL | {"good": "lower"})


def several_arms():
    study, rng, _ = people(750, 7)
    study["arm"] = rng.choice(["Placebo", "Low", "High"], 750)
    gain = 0.1 * (study["arm"] == "Low") + (study["arm"] == "High") * np.where(study["age"] < 60, 0.35, -0.2)
    study["well"] = (rng.random(750) < 0.45 + gain) * 1
    model = acu.MinimaxPolicy(acu.Utility(cost={"High": 0.02}), regularize=True)
    return model.fit(study, **TRIAL | {"propensity": 1 / 3}, control="Placebo")


def competing_events():
    study, rng, odds = people(600, 8)
    ends = [rng.uniform(5, 60, 600), rng.exponential(20 * np.exp(-0.6 * odds)), rng.exponential(90, 600)]
    study["days"] = np.ceil(np.min(ends, axis=0))
    study["well"] = np.array(["lost", "home", "dead"])[np.argmin(ends, axis=0)]
    timing = {"good": "home", "event": ["home", "dead"], "time": "days", "horizon": 21}
    return acu.MinimaxPolicy(depth=1, regularize=True).fit(study, **TRIAL | timing)


def missing_outcomes():
    study, rng, _ = people(700, 9)
    study["well"] = study["well"].mask(rng.random(700) < expit(-2 + study["arm"] + (study["age"] - 60) / 20))
    return acu.MinimaxPolicy(regularize=False).fit(study, **TRIAL, missing_outcomes="adjust")


def cluster_trial():
    study, rng, _ = people(800, 10)
    study["school"] = rng.integers(0, 40, 800)
    study["arm"] = rng.permutation(40)[study["school"]] % 2
    odds = rng.normal(0, 0.5, 40)[study["school"]] + 0.7 * study["arm"]
    study["well"] = (rng.random(800) < expit(odds)) * 1
    return acu.MinimaxPolicy(regularize=True).fit(study, **TRIAL, clusters="school")


def weighted_cohort_in_clusters():
    study, rng, odds = people(800, 11)
    study["unit"], study["draw"] = rng.integers(0, 25, 800), rng.uniform(0.5, 3, 800).round(2)
    habit = rng.normal(0, 0.7, 25)[study["unit"]]
    study["arm"] = (rng.random(800) < expit(habit)) * 1
    study["well"] = (rng.random(800) < expit(habit + 0.3 * odds + 0.4 * study["arm"])) * 1
    return acu.MinimaxPolicy(regularize=False).fit(study, **COHORT, clusters="unit", sample_weight="draw")


def budget():
    return acu.MinimaxPolicy(caps=acu.Caps(treated=0.3), regularize=True).fit(people(700, 12)[0], **TRIAL)


def side_effect_and_practice():
    study, rng, _ = people(700, 13)
    study["bleed"] = (rng.random(700) < 0.05 + 0.15 * study["arm"] * (study["albumin"] < 3.2)) * 1
    model = acu.MinimaxPolicy(depth=1, regularize=True)
    return model.fit(study, **TRIAL, side_effects={"bleed": 0.5}, current=lambda X: X["albumin"] < 3.4)


def threshold_rule():
    model = acu.MinimaxPolicy(policy_class=acu.Thresholds("age", by="diagnosis"), regularize=False)
    return model.fit(people(600, 14)[0], **TRIAL)


def linear_rule_on_a_split():
    model = acu.MinimaxPolicy(policy_class="linear", heldout=0.3, odds_ratio=(1, 9), regularize=False)
    return model.fit(people(900, 15, 0.5)[0], **COHORT)


def larger_cohort():
    return acu.MinimaxPolicy(depth=3, regularize=True).fit(people(5200, 16, 1)[0], **COHORT)


STUDIES = {
    study.__name__: study
    for study in (
        *(trial, papers_rule, cohort_with_many_covariates, hidden_confounding, papers_learner),
        *(continuous_outcome, several_arms, competing_events, missing_outcomes, cluster_trial),
        *(weighted_cohort_in_clusters, budget, side_effect_and_practice, threshold_rule),
        *(linear_rule_on_a_split, larger_cohort),
    )
}


def figures_of(name):
    """Each figure with its standard error and interval, and the rule's decisions for the same new people."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", acu.AcupolicyWarning)
        model = STUDIES[name]()
        summary, new = model.summary(), people(100, 0)[0]
        decisions = model.predict(new.reindex(columns=model.policy_.inputs, fill_value=0))
    parts = ["estimate", "std_error", "ci_lower", "ci_upper"]
    figures = {
        f"effect of {arm}": [getattr(own, part) for part in parts] for arm, own in summary.effects.items()
    }
    for title in ("table", "this_rule", "practice"):
        for row in getattr(summary, title).to_dict("records"):
            figures[f"{title}, {row['sample']}, {row['metric']}"] = [row[part] for part in parts]
    figures["heterogeneity"] = [summary.heterogeneity.p_value]
    return {"decisions": "".join(map(str, decisions))} | {
        title: " ".join(f"{value:.6g}" for value in values) for title, values in figures.items()
    }


if __name__ == "__main__":
    recorded = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    recorded |= {name: figures_of(name) for name in sys.argv[1:] or STUDIES}
    RECORD.write_text(json.dumps(recorded, indent=1) + "\n")
