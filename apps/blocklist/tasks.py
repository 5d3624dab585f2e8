from apps.blocklist import feeds, publishing
from apps.core.db import single_flight
from apps.core.scheduling import periodic


@periodic("blocklist.fetch_due_feeds", seconds=30)
def fetch_due_feeds() -> None:
    """Download the blocklist feeds whose schedule has come round."""
    # They would only queue for the entries' lock, each holding a worker and a list in memory.
    with single_flight("fetch blocklist feeds") as is_ours:
        while is_ours and (feed := feeds.claim_due()):
            feeds.fetch(feed)


@periodic("blocklist.publish", hours=1)
def publish() -> None:
    """Publish the blocklist if its entries have changed. Switch this off to publish only by hand."""
    publishing.publish()
