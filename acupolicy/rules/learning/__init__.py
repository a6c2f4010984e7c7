"""Goals, splits, and a learner for each class of rule."""
