from django.conf import settings
from django.core.cache import cache

import pacing

settings.configure(CACHES={"default": {"BACKEND": "django_redis.cache.RedisCache", "LOCATION": pacing.URL}})

for number in pacing.numbers():
    pages = {f"page:{number}:{part}": [number, part] for part in range(4)}
    cache.set_many(pages, timeout=600)
    assert cache.get_many(list(pages)) == pages
    cache.add("hits", 0, timeout=None)
    assert cache.incr("hits") == number + 1
    if number % 50 == 0:
        with cache.lock("lock", timeout=600):
            assert cache.incr_version(f"page:{number}:0") == 2
            assert cache.delete_pattern(f"page:{number}:*", itersize=1000) == 3
    else:
        assert cache.delete_many(list(pages)) == 4
    pacing.record("django", number)
