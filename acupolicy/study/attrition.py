from acupolicy.study.observed import Attrition as Attrition
