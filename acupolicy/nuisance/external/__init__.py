"""Users' own learners: scikit-learn's, and any that follow its conventions."""
