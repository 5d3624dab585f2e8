from django.http import Http404, HttpResponse

from apps.crawling import pages
from apps.crawling.models import CrawlTask


def as_plain_text(task: CrawlTask) -> HttpResponse:
    """A shop's page is a stranger's code. As HTML on our origin, it would run with a staff session."""
    if not task.html_path:
        raise Http404
    inert = {"X-Content-Type-Options": "nosniff", "Content-Security-Policy": "sandbox; default-src 'none'"}
    body = pages.text_of(task).encode(errors="replace")
    return HttpResponse(body, content_type="text/plain; charset=utf-8", headers=inert)
