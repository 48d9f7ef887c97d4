"""Counts to 200 in Django's cache, from four threads and under a lock. Prints both counts."""

import sys
from concurrent.futures import ThreadPoolExecutor

from django.conf import settings
from django.core.cache import cache

COUNT = 200

location = f"redis://127.0.0.1:{sys.argv[1]}/1"
settings.configure(
    CACHES={"default": {"BACKEND": "django_redis.cache.RedisCache", "LOCATION": location}}
)


def count(_):
    cache.incr("atomic")
    with cache.lock("lock", sleep=0.002):
        cache.set("locked", cache.get("locked") + 1)


cache.set_many({"atomic": 0, "locked": 0})
with ThreadPoolExecutor(4) as pool:
    list(pool.map(count, range(COUNT)))
print(*cache.get_many(["atomic", "locked"]).values())
