from apps.core.models.alerts import Alert
from apps.core.models.jobs import Job, JobBatch
from apps.core.models.outbox import Channel, Message
from apps.core.models.positions import WritePosition
from apps.core.models.secrets import SharedSecret

__all__ = ["Alert", "Channel", "Job", "JobBatch", "Message", "SharedSecret", "WritePosition"]
