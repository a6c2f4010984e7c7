"""One learned rule with its figures."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd

from acupolicy.data.study import Study
from acupolicy.errors import Doubt
from acupolicy.evaluation.leaves import leaf_table
from acupolicy.evaluation.metrics import HELD_OUT, IN_SAMPLE, tidy
from acupolicy.evaluation.records import goal_record, plain
from acupolicy.evaluation.results import Result
from acupolicy.evaluation.splits import Splits
from acupolicy.minimax.utilities import asymmetry
from acupolicy.policies.tree import PolicyTree
from acupolicy.report import markup, wording
from acupolicy.report.diagnostics import Diagnostics
from acupolicy.report.labels import figure_rows
from acupolicy.scores.scores import take_rows
from acupolicy.style import html_text
from acupolicy.text import printable


class Summary:
    """What a rule does, with held-out figures first. It prints as text, and displays in a notebook.

    Attributes
    ----------
    policy, n, ate
        The rule, the number of rows, and the average treatment effect.
    verdict
        In words: whether the rule beats treating everybody and nobody on held-out rows.
    table, leaves
        Tidy estimates as from `evaluate_policy`, overall and for each leaf of a tree.
    usage, agreement
        Across the refits of cross-validation: the share that use each covariate, and the share of their
        decisions that equal this rule's. Otherwise None.
    duality_gap
        Under caps: how much lower the minimised share could at most be, on the training rows.
    notes
        What was warned of while fitting.
    """

    def __init__(self, result: Result, splits: Splits, settings: dict[str, Any], notes: list[str]) -> None:
        self._result, self._splits, self._settings = result, splits, settings
        scores, stability, caps = splits.main.scoring.scores, result.stability, result.learned.caps
        self._coding, self._sample = scores._coding, next(iter(result.figures))
        self.n, self.ate, self.notes = len(scores), scores.ate(), notes
        self.verdict = wording.verdict(result, self._coding)
        if any(isinstance(note, Doubt) for note in notes):
            self.verdict = f"Read the notes first: they put every figure in doubt. {self.verdict}"
        self.usage = None if stability is None else stability.usage
        self.agreement = None if stability is None else stability.agreement
        self.duality_gap = None if caps is None else caps.duality_gap
        self.policy = replace(result.policy, metadata=self._record())

    @cached_property
    def table(self) -> pd.DataFrame:
        return tidy(self._result.figures)

    @cached_property
    def leaves(self) -> pd.DataFrame | None:
        """They are held-out only after a single split, because cross-validation judges other trees."""
        if not isinstance(self.policy, PolicyTree):
            return None
        main = self._splits.main
        rows, sample = (main.held_out, HELD_OUT) if main.held_out.any() else (~main.held_out, IN_SAMPLE)
        leaf_ids = self.policy._leaf_ids(self._splits.study.covariates)[rows]
        sides = self._result.learned.classifiers.sides.take(rows)
        return leaf_table(
            self.policy,
            leaf_ids,
            take_rows(main.scoring.scores, rows),
            self._result.goal,
            sides,
            0.95,
            sample,
        )

    @cached_property
    def _diagnostics(self) -> Diagnostics | None:
        study = self._splits.study
        return Diagnostics(study, self._splits.main.scoring) if isinstance(study, Study) else None

    def to_dict(self) -> dict[str, Any]:
        """Everything as plain JSON values."""
        search = {name: getattr(self.policy, name) for name in ("features", "solver", "optimal", "method")}
        rule = {"rule": str(self.policy).splitlines(), "description": str(self._coding)}
        return self._record() | rule | search | {"notes": list(map(str, self.notes))}

    def _record(self) -> dict[str, Any]:
        result = self._result
        record = {
            "n": self.n,
            "ate": self.ate,
            "n_clipped": self._splits.main.scoring.scores.n_clipped,
            "coding": self._coding,
            **goal_record(result.goal),
            "seed": self._splits.plan.settings.seed,
            "verdict": self.verdict,
            "evaluation": result.figures,
            "stability": result.stability,
            "caps_outcome": result.learned.caps,
            "depth_choice": result.learned.depth,
            "settings": self._settings,
        }
        return dict(plain(record))

    def _context(self) -> list[str]:
        return [
            str(self._coding),
            wording.goal_words(self._result.goal),
            wording.effect_words(self.ate, self._coding),
        ]

    def _per_thousand(self) -> list[str]:
        return wording.per_thousand(self._result.figures[self._sample], self._coding)

    def _figure_rows(self) -> list[list[str]]:
        goal = self._result.goal
        return figure_rows(
            self._result.figures, self._coding, advantages=goal.caps is None and asymmetry(goal.utility) != 0
        )

    def _sample_words(self) -> str:
        return wording.sample_words(self._splits.plan.heldout, int(self._splits.main.held_out.sum()))

    def _remarks(self) -> list[str]:
        result, remarks = self._result, [self._sample_words()]
        if result.learned.caps is not None and result.goal.caps is not None:
            remarks.append(wording.caps_words(result.learned.caps, result.goal.caps))
        if (choice := result.learned.depth) is not None:
            remarks.append(
                f"Cross-validation chose depth {choice.depth}, out of 0 to {len(choice.excess_loss) - 1}."
            )
        if result.stability is not None:
            remarks.append(wording.stability_words(result.stability, len(result.refits)))
        if n_clipped := self._splits.main.scoring.scores.n_clipped:
            remarks.append(f"Propensities clipped: {n_clipped:,}.")
        return remarks + [f"Note: {note}" for note in self.notes]

    def __str__(self) -> str:
        blocks = [
            str(self.policy),
            "\n".join(map(printable, self.verdict.replace(". ", ".\n").splitlines())),
            "\n".join(map(markup.text_paragraph, self._context())),
            markup.text_table(self._figure_rows()),
            "\n".join(map(markup.text_paragraph, self._remarks())),
        ]
        return "\n\n".join(blocks)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        parts = [
            self.policy._repr_html_(),
            f"<p><b>{html_text(self.verdict)}</b></p>",
            markup.html_paragraph(" ".join(self._context())),
            markup.html_table(self._figure_rows()),
            *map(markup.html_paragraph, self._remarks()),
        ]
        return f"<div>{''.join(parts)}</div>"
