from apps.blocklist.admin import entries, feeds, reports, subscribers, versions

__all__ = ["entries", "feeds", "reports", "subscribers", "versions"]
