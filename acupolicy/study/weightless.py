from acupolicy.study.rows import Weightless as Weightless
