import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import urlsplit

from playwright.sync_api import Page, Route, sync_playwright

# Chromium would otherwise call its makers. No name resolves but loopback's.
FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def browser(base_url: str, complaints: list[str]) -> Iterator[Page]:
    """Console errors, dialogs and requests to anywhere else are added to `complaints`."""

    def refuse(route: Route) -> None:
        complaints.append(f"A request to {route.request.url}")
        route.abort()

    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        page = chromium.new_page(base_url=base_url, viewport={"width": 1440, "height": 900})
        page.set_default_timeout(60_000)
        page.route(lambda url: urlsplit(url).netloc != urlsplit(base_url).netloc, refuse)
        page.on(
            "console", lambda it: complaints.append(f"{page.url}: {it.text}") if it.type == "error" else None
        )
        page.on("pageerror", lambda error: complaints.append(f"{page.url}: {error}"))
        page.on(
            "dialog", lambda dialog: complaints.append(f"{page.url}: a dialog opened") or dialog.dismiss()
        )
        yield page
        chromium.close()


def log_in(page: Page, email: str, password: str) -> None:
    page.goto("/")
    page.fill("[name=username]", email)
    page.fill("[name=password]", password)
    page.get_by_role("button", name="Log in").click()
    page.wait_for_selector("#dashboard")
