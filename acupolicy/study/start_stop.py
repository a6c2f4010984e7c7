from acupolicy.study.rows import follows_on as follows_on
