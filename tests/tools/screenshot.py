"""Takes the README's picture of the status page: five nodes under load, one of them killed."""

import random
import sys
import threading
import time

from browser import start_browser
from harness import Cluster, wait_until

ACCOUNTS = 200
SECONDS_OF_CHART = 30
WIDTH, HEIGHT = 1200, 934


def transfer_until(stop, cluster):
    client = cluster.redis()
    while not stop.is_set():
        names = [f"account{n}" for n in random.sample(range(ACCOUNTS), random.randint(2, 4))]
        transaction = client.pipeline()
        for name in names[1:]:
            transaction.decr(names[0]).incr(name)
        transaction.execute()


def take(path, cluster, browser):
    browser.set_screen(WIDTH, HEIGHT)
    browser.open(cluster)
    time.sleep(SECONDS_OF_CHART)
    cluster.local("kill", "n4")
    wait_until(lambda: "every shard is serving" in browser.text("#verdict"), "new leaders")
    time.sleep(5)
    browser.driver.save_screenshot(path)


def main(path):
    stop = threading.Event()
    with Cluster() as cluster, start_browser() as browser:
        load = threading.Thread(target=transfer_until, args=(stop, cluster.up(nodes=5)))
        load.start()
        try:
            take(path, cluster, browser)
        finally:
            stop.set()
            load.join()


if __name__ == "__main__":
    main(sys.argv[1])
