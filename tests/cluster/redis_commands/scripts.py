"""Scripts. Those that draw nothing are in `test_scripts_differential.py`."""

import hashlib

from .family import Family

SCRIPTS = [
    "return {KEYS, ARGV}",
    "return redis.call('get', ARGV[1])",
    "return redis.pcall('incr', ARGV[1])",
    "for i, key in ipairs(KEYS) do redis.call('append', key, i) end return #KEYS",
    "for i, key in ipairs(ARGV) do redis.call('incrby', key, i) end return redis.call('get', 'a')",
    "local name = redis.pcall('getrange', ARGV[1], 0, 0) return {name, redis.pcall('type', name)}",
    "redis.call('set', ARGV[1], 'kept') redis.call('hset', ARGV[#ARGV], 'f', 1) error('too late')",
    "redis.call('rpush', ARGV[1], unpack(ARGV)) return redis.call('rpoplpush', ARGV[1], 'c')",
    "redis.setresp(3) return {redis.pcall('zscore', ARGV[1], 'f'), redis.pcall('hlen', 'b') == 0}",
    "return {redis.call('del', unpack(ARGV)), redis.call('exists', 'a', 'b', 'c')}",
    "redis.call('select', 1) redis.call('set', ARGV[1], 'one') return redis.call('dbsize')",
    "redis.call('del', ARGV[1]) local all = redis.call('keys', 'a*') table.sort(all) return all",
    "#!lua flags=no-writes\nreturn {redis.call('type', ARGV[1]), redis.pcall('del', ARGV[1])}",
    "return (",
]

LIBRARY = """#!lua name=ONE
redis.register_function('add', function(keys, args) return redis.call('incrby', args[1], %d) end)
redis.register_function{function_name = 'peek', flags = {'no-writes'},
    callback = function(keys, args) return {keys, redis.pcall('get', args[1])} end}"""


class Scripts(Family):
    TEMPLATES = """
        EVAL script counted_keys keys; EVAL script counted_keys keys; EVAL script 0 keys
        EVALSHA sha counted_keys keys; EVALSHA sha 0 keys; EVAL_RO script counted_keys keys
        EVALSHA_RO sha counted_keys keys; SCRIPT LOAD loaded; SCRIPT EXISTS sha sha
        FCALL function counted_keys keys; FCALL_RO function counted_keys keys
        FUNCTION LOAD library
    """
    RARE = "SCRIPT FLUSH; SCRIPT KILL; FUNCTION LOAD REPLACE library; FUNCTION DELETE ONE"
    SHARE = 0.5

    def script(self):
        return self.pick(SCRIPTS)

    def loaded(self):
        """Unlike in Redis, an EVAL that never runs may keep its script, so these are others."""
        return [self.random.choice(SCRIPTS) + " -- loaded"]

    def sha(self):
        digest = hashlib.sha1(self.loaded()[0].encode()).hexdigest()
        return self.pick([digest] * 10 + [digest.upper(), digest[:7]])

    def function(self):
        return self.pick(["add", "add", "peek", "PEEK", "absent"])

    def library(self):
        return [LIBRARY % self.random.randint(1, 9)]
