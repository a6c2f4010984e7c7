"""What the verdict says first, on studies whose counts are exact."""

import re

import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyRegressor

import acupolicy as acu
from acupolicy.report.goal import required_ratio
from exact_trials import KNOWN, N, flat, summary_of, trial

pytestmark = pytest.mark.filterwarnings("ignore::acupolicy.AcupolicyWarning")


def test_outcomes_that_are_given_up_come_first_with_their_reason():
    summary = summary_of(trial(120, 90), acu.Utility(loss=2), labels={"died": "Death in a month"})
    assert summary.verdict.startswith(
        "This rule has worse outcomes than giving everybody 'New': check that your goal is the one you mean. "
        "The rule gives everybody 'Old'. That means 30 more bad outcomes (Death in a month [died] = 1) per 1,000 "
        "than giving everybody 'New' (95% interval "
    )
    assert (
        "asks 'New' to cut the risk of a bad outcome by at least 33%, and on average it cuts it by 25%"
        in summary.verdict
    )
    assert summary.verdict.index("below about 1.67") < summary.verdict.index("Tested in")
    text = flat(summary)
    assert "DO? This rule has worse outcomes" in text and text.index("proven optimal") > text.index("Details")
    assert "reversed for everybody by the comparator always." in text
    assert "not a count of side effects" in text and "everybody give Old" in text
    assert not re.search("treating (nobody|everybody)|do not treat| points|\\(%\\)", text)


def test_independence_reverses_a_treatment_whose_odds_ratio_is_below_the_loss():
    # The risk ratio of 1.6 meets the oracle's demand of 1.5. The odds ratio is 1.68.
    text = flat(summary_of(trial(120, 75), acu.Utility(loss=2)))
    assert "reversed for everybody by the comparator never, or by assuming that a person's two" in text


def test_a_cost_that_explains_it_is_named():
    verdict = summary_of(trial(120, 90), acu.Utility(cost=0.05)).verdict
    assert verdict.startswith("This rule saves cost, at the price of worse outcomes")
    assert "only because it costs less" in verdict and "as much as 50 good outcomes per 1,000" in verdict


def test_a_low_price_on_harm_is_explained_too():
    verdict = summary_of(trial(100, 130), acu.Utility(loss=0.5)).verdict
    assert verdict.startswith("This rule has worse outcomes than giving everybody 'Old'")
    assert "The rule gives everybody 'New'. That means 30 more bad outcomes" in verdict
    assert (
        "allows 'New' to raise the risk of a bad outcome by up to 50%, and on average it raises it by 30%"
        in verdict
    )


@pytest.mark.parametrize("comparator", ["oracle", "never", "always"])
@pytest.mark.parametrize("loss", [0.5, 0.8, 1.25, 3])
def test_the_ratio_in_words_is_where_the_reward_changes_sign(comparator, loss):
    ratios = required_ratio(loss, comparator) * np.array([0.99, 1.01])
    for m0, m1 in ((np.full(2, 0.9), 1 - 0.1 / ratios), (np.full(2, 0.1), 0.1 * ratios)):
        rewards = acu.reward_matrix(
            acu.Scores(gamma0=m0, gamma1=m1, m0=m0, m1=m1), acu.Utility(loss=loss), comparator
        )
        assert np.sign(rewards[:, 1]).tolist() == [-1, 1]


def test_a_rule_that_the_study_cannot_tell_from_the_control_says_so_first():
    idle, clear = (summary_of(trial(120, treated, (0, 1)), control=0).verdict for treated in (118, 80))
    assert idle.startswith(
        "The study cannot tell this rule from treating nobody, and gives no reason to follow it."
    )
    assert clear.startswith("The rule treats everybody (drug = 1). That means 40 fewer bad outcomes")


@pytest.mark.parametrize(("deaths", "tied"), [(199, True), (120, False)])
def test_an_arm_that_is_not_shown_to_beat_the_next_best_says_so_first(deaths, tied):
    arms = [trial(300, 200, ("Old", "Low")), trial(300, deaths, ("Old", "High"))[1::2]]
    verdict = summary_of(pd.concat(arms, ignore_index=True), propensity=1 / 3).verdict
    tie = "The study does not show that this rule is any better than giving everybody 'Low'. "
    assert verdict.startswith(tie * tied + "The rule gives everybody 'High'.")
    assert ("1 fewer bad outcome (died = 1)" if tied else "80 fewer bad outcomes (died = 1)") in verdict


def test_a_rule_that_the_caps_forbid_is_no_rival():
    summary = summary_of(trial(120, 60), caps=acu.Caps(treated=0.3), depth=1)
    assert "everybody 'Old'" in summary.verdict and not re.search("(everybody|all on) 'New'", flat(summary))
    assert "outcome_vs_always" in summary.table["metric"].tolist()
    assert "does not show that its choice of whom to treat beats a lottery" in summary.verdict


def test_a_rule_that_refits_do_not_find_again_is_called_unstable(model):
    rng = np.random.default_rng(0)
    noise = acu.MinimaxPolicy(regularize=False).fit(
        rng.normal(size=(600, 10)), *rng.integers(0, 2, (2, 600)), propensity=0.5
    )
    assert min(noise.summary().usage[name] for name in noise.policy_.features) < 0.5
    assert "The rule is unstable: learned again 5 times" in noise.summary().verdict
    assert "unstable" not in model.refit(utility=acu.Utility(), depth=1).summary().verdict


@pytest.mark.parametrize(("size", "opens"), [(120, False), (320, True)])
def test_a_doubt_opens_the_verdict_only_if_it_could_change_it(size, opens):
    rng = np.random.default_rng(0)
    frail, drug = np.arange(N) < size, rng.integers(0, 2, N)
    drug[frail] = 1
    well = rng.random(N) < 0.4 + 0.06 * drug
    verdict = (
        acu.MinimaxPolicy(depth=0, heldout=2)
        .fit({"frail": frail, "x": rng.random(N)}, drug, well)
        .summary()
        .verdict
    )
    assert verdict.startswith("Read the notes first") == opens
    assert f"f the {size:,} rows where frail is true" in verdict
    assert f"by up to {1000 * size / N:.0f} per 1,000" in verdict


def test_the_study_is_shown_as_it_was_read(tmp_path):
    study = trial(120, 90).assign(days=np.where(np.arange(N) // 2 % 1000 > 899, 5, 10.0))
    study.loc[[1500, 1502, 1503], "died"] = np.nan
    model = acu.MinimaxPolicy(depth=0, heldout=0, method="ipw")
    model.fit(
        study, "drug", "died", control="Old", good=0, time="days", horizon=10, missing_outcomes="adjust"
    )
    counts = model.summary().to_dict()["study"]
    assert [counts[name] for name in ("rows", "bad", "censored", "missing")] == [
        [4000] * 2,
        [480, 360],
        [400] * 2,
        [2, 1],
    ]
    model.report(tmp_path / "report.html")
    for text in (flat(model.summary()), (tmp_path / "report.html").read_text()):
        assert "drug = Old" in text and "Bad outcomes (died = 1 by days 10)" in text
    scored = model.fit(
        study[["age", "drug"]], "drug", np.arange(N) - 99, control="Old", good="lower"
    ).summary()
    assert [scored.to_dict()["study"][name] for name in ("lowest", "highest")] == [[-99, -98], [7899, 7900]]


def test_a_cap_that_leaves_no_rival_does_not_hide_what_is_withheld():
    verdict = summary_of(trial(120, 90), acu.Utility(loss=2), caps=acu.Caps(treated=0.9)).verdict
    assert verdict.startswith("This rule gives nobody 'New', which has better outcomes")
    assert "That means 30 more bad outcomes (died = 1) per 1,000 than giving everybody 'New'" in verdict
    assert "only because a price of 2 on harm" in verdict


@pytest.mark.parametrize(
    ("utility", "named"),
    [
        (acu.Utility(loss=2, cost=0.001), {"loss"}),
        (acu.Utility(loss=1.01, cost=0.05), {"cost"}),
        # The effect is 30 per 1,000. This loss takes 18 of it at worst, and the cost 20.
        (acu.Utility(loss=1.4, cost=0.02), {"loss", "cost"}),
        (acu.StratumUtility(0.9, -1.1, -0.1, -0.1), {"strata"}),
    ],
)
def test_the_parts_of_the_goal_that_decide_are_named(utility, named):
    reason = re.search(r"is chosen.*?\. [A-Z]", summary_of(trial(120, 90), utility).verdict)[0]
    words = {"loss": "because a price of", "cost": "because it costs less", "strata": "because the utility"}
    assert {name for name, said in words.items() if said in reason} == named


def test_the_demand_is_set_against_the_effect_in_those_who_are_denied():
    young, old = trial(120, 100).assign(age=0), trial(400, 100).assign(age=1)
    verdict = summary_of(pd.concat([young, old], ignore_index=True), acu.Utility(loss=2), depth=1).verdict
    seen = re.search(r"at least 33%, and for those who do not get 'New' it cuts it by (\d+)%", verdict)
    assert int(seen[1]) == pytest.approx(100 * 20 / 120, abs=3)


def test_a_cap_that_forces_a_harmful_treatment_says_so_first():
    verdict = summary_of(trial(100, 160), caps=acu.Caps(missed=0.05), depth=1).verdict
    assert verdict.startswith("The cap forces treatment that does harm")


def test_with_several_arms_each_part_that_changes_a_decision_is_named():
    study = pd.concat(
        [trial(300, 230, ("Old", "Low")), trial(300, 170, ("Old", "High"))[1::2]], ignore_index=True
    )
    model = acu.MinimaxPolicy(acu.Utility(loss=2, cost={"High": 0.12}), "never", depth=0, heldout=0)
    verdict = model.fit(study, "drug", "died", control="Old", good=0).summary().verdict
    assert "The rule gives everybody 'Old'" in verdict and "because a price of 2 on harm" in verdict


def test_the_goal_states_the_costs_of_the_rows():
    model = acu.MinimaxPolicy(depth=0, heldout=0, outcome_learner=KNOWN)
    with pytest.raises(acu.InputError, match="cost is 0 for everybody who did not get the treatment"):
        model.fit(trial(120, 90), "drug", "died", control="Old", good=0, cost=np.arange(N) % 2 / 10)
    model.fit(trial(120, 90), "drug", "died", control="Old", good=0, cost=np.arange(N) // 2 % 2 / 10)
    assert "with gain 1, loss 1, and the costs given for the rows (0.05 on average)." in flat(model.summary())


@pytest.mark.parametrize(
    ("control", "turn", "words"),
    [(300, 160, "20%, or 47% with its cost"), (700, 525, "25%, or 58% with its cost")],
)
def test_the_demand_with_a_cost_is_where_the_decision_turns(control, turn, words):
    """At loss 1.5 and cost 0.1, deaths must fall from 300 to (300 - 100) / 1.25, or survivors rise from 300 to 475."""
    goal = acu.Utility(loss=1.5, cost=0.1)
    learner = DummyRegressor()  # Each arm's mean.
    short, enough = (
        summary_of(trial(control, turn + step), goal, outcome_learner=learner) for step in (5, -5)
    )
    assert "The rule gives everybody 'Old'" in short.verdict and words in short.verdict
    assert "The rule gives everybody 'New'" in enough.verdict
    assert "Nobody gets 'New', so none are harmed by it." in flat(short)


def test_the_reasons_count_only_those_who_were_offered_the_treatment():
    elsewhere = trial(300, 300).assign(drug="Old", chance=0.0, site="B")
    study = pd.concat([trial(300, 150).assign(chance=0.5, site="A"), elsewhere], ignore_index=True)
    by_cost, by_loss = (
        summary_of(study, goal, propensity="chance").verdict
        for goal in (acu.Utility(cost=0.2), acu.Utility(loss=4))
    )
    assert "the saving is worth as much as 100 good outcomes per 1,000" in by_cost
    assert "on average, where it is offered, it cuts it by 50%, from 300 to 150 per 1,000" in by_loss


def test_outcomes_that_may_be_given_up_are_said_before_the_rule():
    warning = "This rule may have worse outcomes than giving everybody 'Old': check that your goal"
    verdict = summary_of(trial(100, 106), acu.Utility(loss=0.5)).verdict
    assert verdict.index(warning) < verdict.index("The rule gives everybody 'New'. That means 6 more")
    assert "may have worse" not in summary_of(trial(106, 100), acu.Utility(loss=0.5)).verdict


def test_a_lead_by_the_goal_is_not_left_to_stand_for_one_in_outcomes():
    assert summary_of(trial(120, 110), acu.Utility(loss=5)).verdict.count("still worse") == 0
    assert summary_of(trial(120, 90), acu.Utility(loss=5)).verdict.endswith(
        "does better than giving everybody 'New'. Its outcomes are still worse than those of giving everybody 'New'."
    )
