"""Users' learners, each against the same model fitted by hand or against a simpler learner that must equal it."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from lightgbm import LGBMClassifier
from scipy.special import expit
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor, make_column_selector, make_column_transformer
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import (
    AdaBoostClassifier,
    BaggingClassifier,
    HistGradientBoostingRegressor,
    StackingClassifier,
    StackingRegressor,
    VotingClassifier,
)
from sklearn.feature_selection import RFECV, SelectFromModel
from sklearn.impute import SimpleImputer
from sklearn.linear_model import (
    GammaRegressor,
    LassoCV,
    LinearRegression,
    LogisticRegression,
    PoissonRegressor,
    RidgeCV,
    TweedieRegressor,
)
from sklearn.metrics import accuracy_score, make_scorer
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GridSearchCV,
    GroupKFold,
    KFold,
    RandomizedSearchCV,
    TunedThresholdClassifierCV,
)
from sklearn.multiclass import OneVsRestClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler, TargetEncoder
from sklearn.svm import LinearSVC

import acupolicy as acu
from acupolicy.nuisance.learners import check_learner, fit_model
from acupolicy.nuisance.model import Sample
from acupolicy.study.covariates import learn_covariates

N = 400
NUMBERS = ["age", "dose"]


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"age": rng.integers(30, 90, N), "ward": rng.choice(["a", "b", "c"], N)})
    frame = frame.assign(dose=rng.normal(size=N), t=rng.integers(0, 2, N), site=rng.integers(0, 20, N))
    y = rng.binomial(1, expit(frame["dose"] + (frame["ward"] == "b") - 0.5))
    count = rng.poisson(np.exp(1 + 0.3 * frame["dose"] - 0.4 * frame["t"]))
    return frame.assign(y=y, count=count, w=np.where(y, 0.25, 1.75))


def predicted(learner, X, y, weights=None, clusters=None):
    check_learner(learner, "learner")
    covariates = learn_covariates(X, list(X))
    design = (None if part is None else np.asarray(part) for part in (weights, clusters))
    return fit_model(learner, Sample(covariates, np.asarray(y, float), *design), 0, "outcome").predict(
        covariates
    )


def scores(rows, outcome="y", columns=("age", "ward", "dose"), **options):
    return acu.double_robust_scores(
        rows[list(columns)], rows["t"], rows[outcome], **{"good": 1, "n_jobs": 1} | options
    )


def by_name(*steps, last=None, **options):
    steps = steps or ((StandardScaler(), NUMBERS), (OneHotEncoder(), ["ward"]))
    return make_pipeline(make_column_transformer(*steps, **options), last or LogisticRegression())


def scaled(last=None):
    return Pipeline([("scale", StandardScaler()), ("model", LogisticRegression() if last is None else last)])


def by_type(kind):
    texts, numbers = make_column_selector(dtype_include=kind), make_column_selector(dtype_exclude=kind)
    return by_name((StandardScaler(), numbers), (OneHotEncoder(), texts))


NAMED = {
    "names": by_name(),
    "remainder": by_name((OneHotEncoder(), ["ward"]), remainder=StandardScaler()),
    "object": by_type(object),
    "category": by_type("category"),
    "search": GridSearchCV(by_name(), {"logisticregression__C": [1.0]}, cv=2),
    "vote": VotingClassifier([("only", by_name())], voting="soft"),
    "function": make_pipeline(FunctionTransformer(lambda table: table[["ward", *NUMBERS]]), by_name()),
}


@pytest.mark.parametrize("name", NAMED)
def test_columns_are_picked_by_name_or_type(rows, name):
    X = rows[["age", "ward", "dose"]]
    truth = by_name().fit(X, rows["y"]).predict_proba(X)[:, 1]
    before = repr(NAMED[name])
    assert predicted(NAMED[name], X, rows["y"]) == pytest.approx(truth)
    assert repr(NAMED[name]) == before


def test_named_columns_arrive_as_they_were_given(rows):
    X = pd.DataFrame(
        {
            "n": [1, 2, 3, 4],
            "x": [0.5, np.nan, 1, 2],
            "flag": [True, False, True, True],
            "stage": pd.Categorical([3, 1, None, 2], ordered=True),
            "day": pd.to_datetime(["2020-01-31", None, "1950-06-01", "2021-01-01"]).as_unit("us"),
        }
    )
    seen = []
    look = FunctionTransformer(lambda table: (table[["n"]], seen.append(table))[0])
    predicted(make_pipeline(look, LinearRegression()), X, [1, 2, 3, 5])
    pd.testing.assert_frame_equal(seen[-1], X)


def test_a_learner_that_reads_a_matrix_still_gets_one(rows):
    X = rows[["age", "ward"]].assign(age=rows["age"].where(rows.index > 20))
    others = sorted(set("abc") - {X["ward"].mode()[0]})
    matrix = np.column_stack(
        [X["age"].fillna(X["age"].median()), X["age"].isna(), *(X["ward"] == w for w in others)]
    )
    for learner in (LinearRegression(), HistGradientBoostingRegressor(max_iter=3)):
        truth = clone(learner).fit(matrix, -rows["count"]).predict(matrix)
        assert predicted(learner, X, -rows["count"]) == pytest.approx(truth)


def test_a_named_pipeline_survives_rare_labels_excluded_columns_and_few_features(rows):
    rare = rows.assign(ward=rows["ward"].where(rows.index > 0, "once"))
    whole, short = (
        by_name((SimpleImputer(), names), (OneHotEncoder(), ["ward"]), last=LinearRegression())
        for names in (NUMBERS, ["dose"])
    )
    excluded = scores(rare, outcome_learner=whole, exclude=["age"], features=["ward"])
    absent = scores(rare, columns=["ward", "dose"], outcome_learner=short, features=["ward"])
    assert excluded.gamma1 == pytest.approx(absent.gamma1)
    assert excluded.m1 == pytest.approx(absent.m1)


@pytest.mark.parametrize("own_code", [False, True])
def test_a_named_pipeline_adjusts_for_sites(own_code):
    rng = np.random.default_rng(0)
    site = rng.integers(0, 100, 2000)
    level, x = rng.normal(size=100)[site], rng.normal(size=2000)
    t, y = rng.binomial(1, expit(level + x / 2)), rng.binomial(1, expit(1.5 * level + x))
    learner = by_name((StandardScaler(), ["x"]), (OneHotEncoder(), ["site"]))
    if own_code:
        pick = FunctionTransformer(lambda table: table[["x", "site"]])
        learner = make_pipeline(pick, by_name((OneHotEncoder(), [1]), remainder="passthrough"))
    X = pd.DataFrame({"x": x, "site": site.astype(str)})
    effect = acu.double_robust_scores(
        X, t, y, outcome_learner=learner, propensity_learner=learner, n_jobs=1
    ).ate()
    assert y[t == 1].mean() - y[t == 0].mean() > 0.2
    assert abs(effect.estimate) < 3 * effect.std_error < 0.12


def test_columns_that_a_pipeline_drops_are_named_and_positions_are_those_of_the_table(rows):
    X = rows[["age", "ward", "dose"]]
    with pytest.warns(acu.AcupolicyWarning, match="does not read 'ward', 'dose'") as heard:
        scores(rows, outcome_learner=by_name((StandardScaler(), ["age"])), propensity=0.5, n_jobs=2)
    assert len(heard) == 1
    truth = by_name((StandardScaler(), NUMBERS)).fit(X, rows["y"]).predict_proba(X)[:, 1]
    assert predicted(by_name((StandardScaler(), [0, 2])), X, rows["y"]) == pytest.approx(truth)


def test_stacks_with_their_default_final_step(rows):
    X, stack = rows[NUMBERS], StackingClassifier([("a", scaled())], cv=2)
    truth = clone(stack).fit(X, rows["y"]).predict_proba(X)[:, 1]
    for learner in (
        stack,
        make_pipeline(stack),
        GridSearchCV(stack, {"cv": [2]}, cv=2, scoring="neg_log_loss"),
    ):
        assert predicted(learner, X, rows["y"]) == pytest.approx(truth)
    stack = StackingRegressor([("a", LinearRegression())], cv=2)
    assert predicted(stack, X, rows["count"]) == pytest.approx(clone(stack).fit(X, rows["count"]).predict(X))


def test_labels_without_probabilities_are_refused(rows):
    for learner in (LinearSVC(), StackingClassifier([("a", scaled())], LinearSVC()), scaled(LinearSVC())):
        with pytest.raises(acu.InputError, match="labels, not probabilities"):
            scores(rows, outcome_learner=learner)


OPEN = Pipeline([("scale", StandardScaler()), ("model", "passthrough")])
SAME = {
    "pipeline": scaled(),
    "nested": make_pipeline(scaled()),
    "grid": GridSearchCV(scaled(), {"model__C": [1.0]}, cv=2),
    "scored": GridSearchCV(scaled(), {"model__C": [1.0]}, cv=2, scoring="neg_log_loss"),
    "random": RandomizedSearchCV(scaled(), {"model__C": [1.0]}, n_iter=1, cv=2),
    "inner grid": scaled(GridSearchCV(LogisticRegression(), {"C": [1.0]}, cv=2)),
    "open step": GridSearchCV(OPEN, {"model": [LogisticRegression()]}, cv=2, scoring="neg_log_loss"),
    "vote": VotingClassifier([("a", scaled()), ("b", "drop")], voting="soft"),
    "one against rest": OneVsRestClassifier(scaled()),
    "tuned threshold": TunedThresholdClassifierCV(scaled(), cv=2, thresholds=3),
    "threshold": FixedThresholdClassifier(scaled()),
    "several scorers": GridSearchCV(scaled(), {}, cv=2, scoring=["accuracy", "roc_auc"], refit="roc_auc"),
    "own scorer": GridSearchCV(OneVsRestClassifier(scaled()), {}, cv=2, scoring=make_scorer(accuracy_score)),
}


@pytest.mark.filterwarnings("error::acupolicy.AcupolicyWarning")
@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("name", SAME)
def test_weights_reach_the_model(rows, name, routing):
    X = rows[NUMBERS]
    truth = scaled().fit(X, rows["y"], model__sample_weight=rows["w"]).predict_proba(X)[:, 1]
    with sklearn.config_context(enable_metadata_routing=routing):
        assert predicted(SAME[name], X, rows["y"], rows["w"]) == pytest.approx(truth)


@pytest.mark.filterwarnings("error::acupolicy.AcupolicyWarning")
@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "wrap",
    [
        lambda inner: StackingClassifier([("a", inner)], cv=2),
        lambda inner: CalibratedClassifierCV(inner, cv=2),
        lambda inner: BaggingClassifier(inner, 3, random_state=0),
    ],
    ids=["stack", "calibrated", "bagged"],
)
def test_weights_reach_a_pipeline_as_they_reach_a_bare_model(rows, wrap, routing):
    X, y, w = rows[["dose"]], rows["y"], rows["w"]
    truth = wrap(LogisticRegression()).fit(X, y, sample_weight=w).predict_proba(X)[:, 1]
    with sklearn.config_context(enable_metadata_routing=routing):
        assert predicted(wrap(make_pipeline(LogisticRegression())), X, y, w) == pytest.approx(truth)


def test_weights_reach_a_transformed_target(rows):
    X, y, w = rows[NUMBERS], rows["count"], rows["w"]
    truth = np.expm1(LinearRegression().fit(X, np.log1p(y), w).predict(X))
    learner = TransformedTargetRegressor(scaled(LinearRegression()), func=np.log1p, inverse_func=np.expm1)
    assert predicted(learner, X, -y, w) == pytest.approx(-truth)


def test_the_users_own_requests_stand_on_any_number_of_threads(rows):
    X, y, w = rows[NUMBERS], rows["y"], rows["w"]
    with sklearn.config_context(enable_metadata_routing=True):
        learner = scaled(LogisticRegression(C=0.01).set_fit_request(sample_weight=True))
        learner[0].set_fit_request(sample_weight=True)
        truth = clone(learner).fit(X, y, sample_weight=w).predict_proba(X)[:, 1]
        search = GridSearchCV(learner, {"model__C": [0.01]}, cv=2, scoring="neg_log_loss")
        assert predicted(search, X, y, w) == pytest.approx(truth)
        one, two = (scores(rows, outcome_learner=learner, sample_weight=w, n_jobs=n) for n in (1, 2))
        assert (one.gamma1 == two.gamma1).all()
        with pytest.raises(acu.InputError, match=r"LogisticRegression.*sample_weight"):
            predicted(scaled(LogisticRegression().set_fit_request(sample_weight=False)), X, y, w)


@pytest.mark.parametrize(
    "learner",
    [
        KNeighborsClassifier(),
        GridSearchCV(scaled(KNeighborsClassifier()), {"model__n_neighbors": [3, 9]}, cv=2),
        StackingClassifier([("a", scaled()), ("b", KNeighborsClassifier())], cv=2),
    ],
    ids=["bare", "search", "stack"],
)
def test_weights_that_cannot_arrive_are_refused_unless_they_are_equal(rows, learner):
    X, y = rows[NUMBERS], rows["y"]
    with pytest.raises(acu.InputError, match="KNeighborsClassifier does not take sample_weight"):
        predicted(learner, X, y, rows["w"])
    found = predicted(learner, X, y, np.ones(N))
    assert found == pytest.approx(clone(learner).fit(X.to_numpy(), y).predict_proba(X.to_numpy())[:, 1])


def test_weights_reach_a_learner_that_has_no_routing(rows):
    X, y, w = rows[NUMBERS], rows["y"], rows["w"]
    boosted = AdaBoostClassifier(n_estimators=3, random_state=0)
    truth = clone(boosted).fit(X, y, sample_weight=w).predict_proba(X)[:, 1]
    for learner in (boosted, scaled(boosted), GridSearchCV(scaled(boosted), {}, cv=GroupKFold(2))):
        assert predicted(learner, X, y, w, rows["site"]) == pytest.approx(truth)
    with pytest.raises(acu.InputError, match="AdaBoostClassifier does not take sample_weight by metadata"):
        predicted(CalibratedClassifierCV(scaled(boosted)), X, y, w)


@pytest.mark.skipif(sklearn.__version__.startswith("1.6."), reason="it ranks candidates without weights")
@pytest.mark.parametrize("scoring", [None, "accuracy"])
def test_weights_choose_among_a_searchs_candidates(rows, scoring):
    y = np.arange(N) % 4 > 0
    search = GridSearchCV(
        scaled(DummyClassifier(strategy="constant")), {"model__constant": [0, 1]}, scoring=scoring
    )
    assert (predicted(search, rows[NUMBERS], y) == 1).all()
    assert (predicted(search, rows[NUMBERS], y, np.where(y, 1.0, 9.0)) == 0).all()


def oversampled():
    """A trial in which a fifth fare well, sampled so that half of the rows do. The weights undo that."""
    rng = np.random.default_rng(0)
    y = np.arange(600) % 2
    X = pd.DataFrame({"x": rng.normal(size=600), "k": rng.choice(["a", "b"], 600)})
    design = {"sample_weight": np.where(y, 0.4, 1.6), "clusters": np.arange(600) // 6, "propensity": 0.5}
    return {"X": X, "treatment": rng.integers(0, 2, 600), "outcome": y, "good": 1} | design


WRAPPED = {
    "grouped search": GridSearchCV(
        scaled(), {"model__C": [0.1, 1]}, cv=GroupKFold(2), scoring="neg_log_loss"
    ),
    "calibrated": CalibratedClassifierCV(scaled(), cv=GroupKFold(2)),
    "stack": StackingClassifier([("a", scaled())], cv=GroupKFold(2)),
    "lightgbm": scaled(LGBMClassifier(n_estimators=3, n_jobs=1, verbose=-1)),
    "selection": make_pipeline(SelectFromModel(LassoCV(cv=2), threshold=0), LogisticRegression()),
    "own cross-validation": GridSearchCV(scaled(RidgeCV()), {}, cv=2),
    "target encoding": by_name((TargetEncoder(), ["k"]), remainder="passthrough"),
    "default scorer": RFECV(LogisticRegression(), cv=2),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", WRAPPED)
def test_weights_undo_oversampling_and_leave_the_learner_and_the_settings_alone(name):
    learner = WRAPPED[name]
    before = pickle.dumps(learner), sklearn.get_config()
    study = oversampled()
    weighted = acu.double_robust_scores(**study, outcome_learner=learner, n_jobs=2)
    plain = acu.double_robust_scores(**study | {"sample_weight": None}, outcome_learner=learner, n_jobs=2)
    assert (weighted.m0.mean(), plain.m0.mean()) == pytest.approx((0.2, 0.5), abs=0.04)
    assert (pickle.dumps(learner), sklearn.get_config()) == before


def test_weights_reach_the_model_on_a_cluster_and_leave_its_settings_alone():
    distributed = pytest.importorskip("distributed")
    learner, rules = WRAPPED["grouped search"], GridSearchCV(scaled(), {}, cv=2)
    before = pickle.dumps((learner, rules))

    def means():
        model = acu.MinimaxPolicy(policy_class=rules, heldout=2, regularize=False, outcome_learner=learner)
        return acu.frontier(model.fit(**oversampled()), [1, 2]).table.to_csv(), model.scores_.m0.tolist()

    serial = means()
    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(**local, n_workers=1, threads_per_worker=1) as client:
        assert means() == serial
        assert client.submit(sklearn.get_config).result() == sklearn.get_config()
    assert np.mean(serial[1]) == pytest.approx(0.2, abs=0.04)
    assert pickle.dumps((learner, rules)) == before


@pytest.mark.filterwarnings("ignore::acupolicy.AcupolicyWarning")
@pytest.mark.parametrize("loss", ["censoring", "missing outcomes"])
def test_a_study_that_loses_outcomes_gives_the_learner_its_weights_too(loss):
    study, lost = oversampled(), np.random.default_rng(1).random(600) < 0.2
    if loss == "censoring":
        time = np.where(lost, 0.5, np.where(study["outcome"], 3, 1))
        study |= {"outcome": (time == 1).astype(int), "time": time, "horizon": 2, "good": None}
    else:
        study |= {"outcome": np.where(lost, np.nan, study["outcome"]), "missing_outcomes": "adjust"}
    found = acu.double_robust_scores(**study, outcome_learner=scaled(), propensity_learner=scaled())
    assert found.m0.mean() == pytest.approx(0.2, abs=0.04)
    with pytest.raises(acu.InputError, match="KNeighborsClassifier does not take sample_weight"):
        acu.double_robust_scores(**study, outcome_learner=scaled(KNeighborsClassifier()))
    unweighted = study | {"sample_weight": None}
    found = acu.double_robust_scores(**unweighted, outcome_learner=KNeighborsClassifier(20))
    assert found.gamma0.mean() == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_fit_that_would_lose_the_weights_says_so_once(rows, n_jobs):
    model = acu.MinimaxPolicy(depth=0, heldout=2, outcome_learner=KNeighborsClassifier(), n_jobs=n_jobs)
    with pytest.raises(acu.InputError, match="as the outcome model") as caught:
        model.fit(rows[NUMBERS], rows["t"], rows["y"], good=1, propensity=0.5, sample_weight=rows["w"])
    assert str(caught.value).count("does not take sample_weight") == 1


class Spy(RegressorMixin, BaseEstimator):
    """Its last column is the cluster. It objects to being scored on a cluster that it learned from."""

    def fit(self, X, y):
        self.seen_ = set(np.asarray(X)[:, -1])
        return self

    def predict(self, X):
        return np.asarray(X)[:, 0]

    def score(self, X, y):
        assert not self.seen_ & set(np.asarray(X)[:, -1])
        return 0


@pytest.mark.parametrize("routing", [False, True])
def test_grouped_cross_validation_gets_the_clusters(rows, routing):
    X, y, site = rows[["dose", "site"]].set_axis(["dose", "k"], axis=1), rows["count"], rows["site"]
    search = GridSearchCV(Spy(), {}, cv=GroupKFold(3), error_score="raise")
    splits = list(GroupKFold(3).split(X, y, site))
    truth = StackingRegressor([("a", Spy())], cv=splits).fit(X, y).predict(X)
    lasso = scaled(LassoCV(cv=splits)).fit(X, y).predict(X)
    with sklearn.config_context(enable_metadata_routing=routing):
        assert predicted(search, X, y, None, site) == pytest.approx(X["dose"])
        stack = StackingRegressor([("a", Spy())], cv=GroupKFold(3))
        assert predicted(stack, X, y, None, site) == pytest.approx(truth)
        assert predicted(scaled(LassoCV(cv=GroupKFold(3))), X, y, None, site) == pytest.approx(lasso)
    with pytest.raises(acu.InputError, match="AssertionError"):
        predicted(clone(search).set_params(cv=3), X, y, None, site)
    with pytest.raises(acu.InputError, match=r"GroupKFold needs groups.*clusters="):
        predicted(search, X, y)
    with pytest.raises(acu.InputError, match="give the stack's members as a list"):
        predicted(StackingRegressor([("a", search)]), X, y, None, site)


def test_a_shuffled_splitter_is_seeded(rows):
    stack = StackingRegressor([("a", LinearRegression())], cv=KFold(2, shuffle=True))
    assert (
        predicted(stack, rows[NUMBERS], rows["count"]) == predicted(stack, rows[NUMBERS], rows["count"])
    ).all()


class OnlyPositive(PoissonRegressor):
    """Only its tags show what it refuses."""


@pytest.mark.parametrize(
    "learner",
    [
        scaled(PoissonRegressor()),
        scaled(OnlyPositive()),
        scaled(GammaRegressor()),
        scaled(TweedieRegressor(power=0, link="log")),
        GridSearchCV(scaled(TweedieRegressor(alpha=0.1)), {"model__power": [1.5, 1.1]}, cv=2),
        HistGradientBoostingRegressor(loss="poisson", max_iter=3),
    ],
    ids=["poisson", "unknown", "gamma", "log link", "search", "boosted"],
)
def test_restricted_models_see_the_outcome_as_it_was_given(rows, learner):
    X, y = rows[NUMBERS], rows["count"] + 1
    assert predicted(learner, X, -y) == pytest.approx(-clone(learner).fit(X, y).predict(X))


@pytest.mark.slow
@pytest.mark.parametrize("last", [GammaRegressor(), OnlyPositive()], ids=["gamma", "unknown"])
def test_scores_and_events_that_a_model_refuses_go_to_the_default(rows, last):
    rows = rows.assign(stay=rows["count"].clip(0, 3) + 1)
    options = {"outcome_learner": scaled(last), "features": ["dose"], "propensity": 0.5}
    high, low = (scores(rows, "stay", good=good, **options) for good in ("higher", "lower"))
    assert low.gamma1 == pytest.approx(-high.gamma1)
    assert high.m1.mean() == pytest.approx(rows["stay"][rows["t"] == 1].mean(), abs=0.15)


def test_a_pipeline_that_reads_none_of_the_features_leaves_their_means_to_the_default(rows):
    with pytest.warns(acu.AcupolicyWarning) as heard:
        found = scores(
            rows,
            outcome_learner=by_name((StandardScaler(), NUMBERS), last=LinearRegression()),
            features=["ward"],
        )
    assert any("'ward' alone" in str(warning.message) for warning in heard)
    assert found.m1.mean() == pytest.approx(found.gamma1.mean(), abs=0.02)


def test_a_failure_names_the_model_and_keeps_its_cause(rows):
    with pytest.raises(
        acu.InputError, match=r"LogisticRegression, as the propensity model.*'C' parameter"
    ) as caught:
        scores(rows, propensity_learner=LogisticRegression(C=-1))
    assert "'C' parameter" in str(caught.value.__cause__)
    with pytest.raises(acu.InputError, match=r"PoissonRegressor, as the outcome model.*valid range"):
        scores(rows, "dose", ["age"], good="higher", outcome_learner=PoissonRegressor())
    with pytest.warns(
        acu.AcupolicyWarning, match=r"as the model of the scores.*InvalidParameterError.*ridge"
    ):
        scores(rows, method="ipw", outcome_learner=LinearRegression(fit_intercept="no"))
    with pytest.raises(acu.InputError, match=r"given a DataFrame of 'age', 'ward', 'dose'"):
        scores(rows, outcome_learner=by_name((StandardScaler(), ["weight"])))
    with pytest.raises(acu.InputError, match=r"as the outcome model.*could not predict.*n_neighbors"):
        scores(rows, outcome_learner=KNeighborsClassifier(N))


BOOSTERS = {
    "lightgbm": ("LGBM", {"n_jobs": 1, "verbose": -1}, {"objective": "poisson"}),
    "xgboost": ("XGB", {"n_jobs": 1}, {"objective": "count:poisson"}),
    "catboost": ("CatBoost", {"thread_count": 1}, {"objective": "Poisson"}),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("package", BOOSTERS)
def test_boosting_libraries(rows, package, tmp_path, monkeypatch, capfd):
    module = pytest.importorskip(package, reason=f"{package} is not installed")
    monkeypatch.chdir(tmp_path)
    prefix, options, poisson = BOOSTERS[package]
    options = options | {"n_estimators": 5, "random_state": 0}
    classifier = getattr(module, f"{prefix}Classifier")(**options)
    counter = getattr(module, f"{prefix}Regressor")(**options, **poisson)
    X, y, w = rows[NUMBERS], rows["y"], rows["w"]
    chances, counts = predicted(classifier, X, y, w), predicted(counter, X, -rows["count"], w)
    piped = predicted(GridSearchCV(make_pipeline(classifier), {}, cv=2), X, y, w)
    fitted = scores(rows, "count", good="lower", features=["dose"], outcome_learner=counter, propensity=0.5)
    assert (list(tmp_path.iterdir()), *capfd.readouterr()) == ([], "", "")
    assert piped == pytest.approx(chances)
    assert chances == pytest.approx(classifier.fit(X, y, sample_weight=w).predict_proba(X)[:, 1])
    assert counts == pytest.approx(-counter.fit(X, rows["count"], sample_weight=w).predict(X))
    assert fitted.ate().ci_lower < np.exp(1.045) * (np.exp(-0.4) - 1) < fitted.ate().ci_upper


def test_catboost_reads_categories_by_name(rows):
    catboost = pytest.importorskip("catboost", reason="catboost is not installed")
    options = {"cat_features": ["ward"], "thread_count": 1, "allow_writing_files": False, "verbose": False}
    learner, X = catboost.CatBoostClassifier(5, **options), rows[["age", "ward", "dose"]]
    assert predicted(learner, X, rows["y"]) == pytest.approx(learner.fit(X, rows["y"]).predict_proba(X)[:, 1])


@pytest.mark.parametrize("routing", [False, True])
def test_a_class_of_rules_picks_columns_by_name_and_gets_its_weights(rows, routing):
    X = rows[NUMBERS]

    def decisions(classifier):
        model = acu.MinimaxPolicy(policy_class=classifier, regularize=False, heldout=0, n_jobs=1)
        return model.fit(X, rows["t"], rows["y"], good=1, propensity=0.5).predict(X)

    truth = decisions(scaled())
    assert 0 < truth.mean() < 1
    with sklearn.config_context(enable_metadata_routing=routing):
        assert (decisions(GridSearchCV(by_name((StandardScaler(), NUMBERS)), {}, cv=2)) == truth).all()
