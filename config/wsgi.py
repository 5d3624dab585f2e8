import gc

import django
from django.urls import get_resolver

from apps.core import heartbeats
from apps.core.handlers import Handler

django.setup(set_prefix=False)
application = Handler()
# Import every view now, so that the first request does not pay for it.
get_resolver().check()
gc.freeze()
heartbeats.start("web")
