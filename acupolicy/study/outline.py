from acupolicy.study.study import AS_GIVEN as AS_GIVEN
from acupolicy.study.study import Outline as Outline
from acupolicy.study.study import Practice as Practice
