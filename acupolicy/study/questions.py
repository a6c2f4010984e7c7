from acupolicy.study.observed import open_questions as open_questions
