"""The system's Chromium, headless."""

import contextlib

from playwright.sync_api import expect, sync_playwright

from support.needs import program

PATIENCE_MS = 90_000
expect.set_options(timeout=PATIENCE_MS)


@contextlib.contextmanager
def chromium():
    executable = program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable)


class Tab:
    """A page that notes what goes wrong in it."""

    def __init__(self, browser, width=1400, **options):
        self.page = page = browser.new_page(viewport={"width": width, "height": 900}, **options)
        self.errors, self.requests = [], []
        page.set_default_timeout(PATIENCE_MS)
        page.on("console", lambda note: note.type == "error" and self.errors.append(note.text))
        page.on("pageerror", lambda error: self.errors.append(error.stack))
        page.on("dialog", lambda dialog: (self.errors.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: self.requests.append(request.url))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.page.close()

    def pick(self, stream):
        self.page.get_by_role("link", name=stream, exact=True).click()
        expect(self.page.locator("#name")).to_have_text(stream)
        expect(self.page.locator("#figures")).to_be_visible()

    def picture(self, panel):
        """What a chart shows now, as text that can be compared."""
        return self.page.locator(f"[data-panel={panel}] canvas").evaluate("c => c.toDataURL()")

    def overflows(self):
        return self.page.evaluate("document.documentElement.scrollWidth > innerWidth")
