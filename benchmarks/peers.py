"""Other tools' estimates of each person's effect. They are slow, so their fits are kept in build/peers."""

import subprocess
import tempfile
from pathlib import Path
from typing import Any

import joblib
import pandas as pd

HERE = Path(__file__).parent
FITTED = joblib.Memory(HERE.parent / "build" / "peers", verbose=0)
GRF, FOREST, X_LEARNER = "grf", "EconML's forest", "EconML's X-learner"


def causal_forest(study: dict[str, Any], new: pd.DataFrame, seed: int) -> dict[str, pd.DataFrame]:
    """grf's, at its defaults: "new" people's effects, the "fitted" means of the study, and "other" findings."""
    known = [] if study.get("propensity") is None else [study["propensity"]]
    with tempfile.TemporaryDirectory() as folder:
        rows = study["X"].assign(treatment=study["treatment"], outcome=study["outcome"])
        rows.to_csv(Path(folder, "study.csv"), index=False)
        new.to_csv(Path(folder, "people.csv"), index=False)
        subprocess.run(["Rscript", *map(str, [HERE / "causal_forest.R", folder, seed, *known])], check=True)
        return {name: pd.read_csv(Path(folder, f"{name}.csv")) for name in ("new", "fitted", "other")}


def econml(study: dict[str, Any], new: pd.DataFrame, seed: int) -> dict[str, pd.DataFrame]:
    """Its causal forest with four times its usual trees, and its X-learner. Both use small boosted trees."""
    from econml.dml import CausalForestDML
    from econml.metalearners import XLearner
    from lightgbm import LGBMClassifier, LGBMRegressor
    from sklearn.dummy import DummyClassifier

    binary = pd.Series(study["outcome"]).nunique() == 2
    size: dict[str, Any] = (
        {"num_leaves": 4, "n_estimators": 100} if binary else {"num_leaves": 8, "n_estimators": 400}
    )
    size |= {"learning_rate": 0.05, "n_jobs": 1, "verbose": -1}
    outcome = LGBMRegressor(**size)
    chance = LGBMClassifier(**size) if study.get("propensity") is None else DummyClassifier()
    given, X = (study["outcome"], study["treatment"]), study["X"].to_numpy(float)
    forest = CausalForestDML(
        model_y=outcome,
        model_t=chance,
        discrete_treatment=True,
        cv=3,
        n_estimators=400,
        n_jobs=1,
        random_state=seed,
    ).fit(*given, X=X)
    found = forest.effect_inference(new.to_numpy(float))
    crossed = XLearner(models=outcome, propensity_model=chance).fit(*given, X=X)
    return {
        FOREST: pd.DataFrame({"effect": found.point_estimate, "error": found.stderr}),
        X_LEARNER: pd.DataFrame({"effect": crossed.effect(new.to_numpy(float)), "error": float("nan")}),
    }


def peer_effects(study: dict[str, Any], new: pd.DataFrame, seed: int) -> tuple[dict[str, pd.DataFrame], Any]:
    """Each peer's ``effect``, ``ci_lower`` and ``ci_upper`` for the new people, and all that grf found."""
    forest = FITTED.cache(causal_forest)(study, new, seed)
    found = {GRF: forest["new"]} | FITTED.cache(econml)(study, new, seed)
    return {
        name: own.assign(
            ci_lower=own["effect"] - 1.96 * own["error"], ci_upper=own["effect"] + 1.96 * own["error"]
        )
        for name, own in found.items()
    }, forest


def accuracy(effects: dict[str, pd.DataFrame], truth: Any) -> dict[str, float]:
    """Each method's root mean squared error and, if it has intervals, their coverage and mean width."""
    row = {}
    for name, own in effects.items():
        row[f"error: {name}"] = float(((own["effect"] - truth) ** 2).mean() ** 0.5)
        if own["ci_lower"].notna().any():
            row[f"covered: {name}"] = float(((own["ci_lower"] <= truth) & (truth <= own["ci_upper"])).mean())
            row[f"width: {name}"] = float((own["ci_upper"] - own["ci_lower"]).mean())
    return row
