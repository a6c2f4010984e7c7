from acupolicy.study.covariates import checked_labels as checked_labels
