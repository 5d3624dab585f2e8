from apps.core.rates import Rate
from config.environment import count, setting

BLOCKLIST_KEPT_VERSIONS = setting("OUTGATE_BLOCKLIST_KEPT_VERSIONS", "500", count)
BLOCKLIST_REPORT_RATE = setting("OUTGATE_BLOCKLIST_REPORT_RATE", "60/h", Rate.parse)
