from acupolicy.study.heaps import outside_study as outside_study
from acupolicy.study.heaps import unseen_labels as unseen_labels
