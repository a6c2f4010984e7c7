from acupolicy.study.coding import EventLabels as EventLabels
from acupolicy.study.labels import labels_in as labels_in
