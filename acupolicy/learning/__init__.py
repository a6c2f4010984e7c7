"""Goals, splits, a learner for each class of rule, classifiers, depth and caps."""
