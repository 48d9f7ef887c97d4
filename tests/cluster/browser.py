"""A headless Chromium that can reach nothing but this machine's loopback."""

import contextlib
import os
import shutil
import tempfile

from selenium import webdriver
from selenium.webdriver.chrome.service import Service

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--no-proxy-server",
    "--hide-scrollbars",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


def find_program(name):
    path = shutil.which(name)
    assert path, f"{name} is not on the PATH; see scripts/packages.txt"
    return path


class Browser:
    def __init__(self, driver):
        self.driver = driver

    def open(self, cluster, node="n1"):
        self.driver.get(f"http://127.0.0.1:{cluster.port_of(node, 'coordinatord', http=True)}/")

    def run(self, script, *arguments):
        return self.driver.execute_script(script, *arguments)

    def texts(self, selector):
        """Of the visible matches, read at one instant, since the page replaces its elements."""
        return self.run(
            "return [...document.querySelectorAll(arguments[0])]"
            ".filter((each) => each.checkVisibility())"
            ".map((each) => (each.innerText ?? each.textContent).replace(/\\s+/g, ' ').trim())",
            selector,
        )

    def text(self, selector):
        return " ".join(self.texts(selector))

    def count(self, selector):
        return self.run("return document.querySelectorAll(arguments[0]).length", selector)

    def type_into(self, selector, text):
        self.run("document.querySelector(arguments[0]).focus()", selector)
        self.driver.execute_cdp_cmd("Input.insertText", {"text": text})

    def set_screen(self, width, height, scheme="light"):
        screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})

    def errors(self):
        """Since the last call: of scripts and of the content security policy, not the network."""
        log = self.driver.get_log("browser")
        return [e["message"] for e in log if e["level"] == "SEVERE" and e["source"] != "network"]


@contextlib.contextmanager
def start_browser():
    options = webdriver.ChromeOptions()
    options.binary_location = find_program("chromium")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})

    # Chromium's sandbox does not work for root.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
        for flag in [*FLAGS, *as_root, f"--user-data-dir={profile}"]:
            options.add_argument(flag)

        with webdriver.Chrome(service=Service(find_program("chromedriver")), options=options) as d:
            yield Browser(d)
