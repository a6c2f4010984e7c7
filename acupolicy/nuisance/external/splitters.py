"""Give the clusters to grouped cross-validation, wherever in a learner it is."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils.metadata_routing import get_routing_for_object

from acupolicy.common.arrays import Ints
from acupolicy.errors import InputError
from acupolicy.nuisance.external.parts import parts

# The name of an index that numbers the rows. It follows them into the parts that a search or a stack takes.
ROW = "acupolicy row"


@dataclass(frozen=True, eq=False)
class ByCluster:
    """A grouped splitter that brings its own groups. Most learners have no way to hand them on."""

    splitter: Any
    clusters: Ints

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Any:
        return self.splitter.split(X, y, self._groups(X))

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> Any:
        return self.splitter.get_n_splits(X, y, self.clusters if X is None else self._groups(X))

    def _groups(self, X: Any) -> Ints:
        if getattr(getattr(X, "index", None), "name", None) == ROW:
            return np.asarray(self.clusters[X.index.to_numpy(dtype=int)])
        if X.shape[0] == len(self.clusters):
            return self.clusters
        raise InputError(
            f"{type(self.splitter).__name__} lies within another cross-validation, where its rows can no longer "
            "be matched to their clusters. Put it in a GridSearchCV around that whole member, or give it a plain cv."
        )


def give_clusters(learner: Any, clusters: Ints | None) -> bool:
    """Make this copy of a learner split by the clusters where it asks for groups, and say whether it does."""
    grouped = [part for part in parts(learner) if _needs_groups(getattr(part, "cv", None))]
    for part in grouped:
        if clusters is None:
            raise InputError(
                f"{type(part.cv).__name__} needs groups. Name them with clusters=, or give a plain cv, such as 5."
            )
        part.cv = ByCluster(part.cv, clusters)
    return bool(grouped)


def _needs_groups(cv: Any) -> bool:
    return hasattr(cv, "split") and bool(get_routing_for_object(cv).consumes("split", ["groups"]))
