from acupolicy.study.per_row import split_by_arm as split_by_arm
from acupolicy.study.per_row import stated_costs as stated_costs
