from django.core.wsgi import get_wsgi_application
from django.urls import get_resolver

from apps.core import heartbeats

application = get_wsgi_application()
# Import every view now, so that the first request does not pay for it.
get_resolver().check()
heartbeats.start("web")
