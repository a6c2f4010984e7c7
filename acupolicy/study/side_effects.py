from acupolicy.study.design import ByName as ByName
from acupolicy.study.design import check_by_name as check_by_name
from acupolicy.study.design import check_prices as check_prices
from acupolicy.study.outcomes import SideEffect as SideEffect
from acupolicy.study.outcomes import lost_with_outcome as lost_with_outcome
