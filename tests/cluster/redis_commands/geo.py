"""The GEO commands."""

from .family import Family, in_any_order

# No two places in these keys are equally far from anything, and none is near a pole.
PLACE_KEYS = ["places", "{a}places"]
CENTRES = [(13.4, 38.1), (13.4, 38.1), (179.9, -16.5), (-179.9, -16.5), (0, 0), (-21.9, 64.1)]
EDGES = [(180, 0), (-180, 85.05112878), (0, -85.05112878), (0, 0), ("1e-300", "-0")]
BAD_POINTS = [(180.1, 0), (0, 85.06), ("inf", 0), ("nan", 0), (1, "x"), ("", 1)]
KM_IN = {"km": 1, "M": 1000, "ft": 3281, "MI": 0.62}


class Geo(Family):
    TEMPLATES = """
        GEOADD place_key places; GEOADD place_key places; GEOADD place_key add_options places
        GEOADD key edge member; GEOPOS any_key some_places; GEOHASH any_key some_places
        GEOPOS key members; GEOHASH key members; GEODIST key member member
        GEODIST place_key place place; GEODIST any_key place place unit
        GEOSEARCH place_key origin shape options; GEOSEARCH place_key options shape origin
        GEOSEARCH place_key jumble; GEOSEARCH key FROMLONLAT 13 38 BYRADIUS 1 M
        GEOSEARCHSTORE key place_key origin shape store_options
        GEORADIUS place_key point circle options; GEORADIUS_RO place_key point circle options
        GEORADIUS place_key point circle store store_options
        GEORADIUSBYMEMBER place_key place circle options
        GEORADIUSBYMEMBER place_key place circle store_options store
        GEORADIUSBYMEMBER_RO place_key place circle options
    """
    RARE = """
        GEORADIUS_RO place_key point circle store; GEORADIUSBYMEMBER ABSENT X X X options
        GEOSEARCHSTORE key ABSENT origin shape; GEOSEARCH ABSENT origin shape; GEOPOS key
        GEOADD place_key NX CH CH
    """
    SHARE = 0.7

    @staticmethod
    def normalised(command, reply):
        is_search = command[0].startswith(("GEOSEARCH", "GEORADIUS"))
        is_sorted = "ASC" in command or "desc" in command or "COUNT" in command
        return in_any_order(reply) if is_search and not is_sorted else reply

    def place_key(self):
        return self.pick(PLACE_KEYS)

    def any_key(self):
        return self.random.choice([self.key, self.place_key, self.place_key])()

    def place(self):
        return [f"place{self.random.randrange(self.random.choice([4, 4, 4, 300]))}"]

    def some_places(self):
        return self.place() + self.place()

    def good_point(self):
        longitude, latitude = self.random.choice(CENTRES)
        spread = self.random.choice([0.01, 0.3, 5])
        longitude += self.random.uniform(-spread, spread)
        return [(longitude + 180) % 360 - 180, latitude + self.random.uniform(-spread, spread)]

    def point(self):
        is_bad = self.random.random() < 0.05
        return list(self.random.choice(BAD_POINTS)) if is_bad else self.good_point()

    def edge(self):
        return list(self.random.choice(EDGES + BAD_POINTS))

    def places(self):
        count = self.random.choice([0, 9, 40])
        more = [word for _ in range(count) for word in self.good_point() + self.place()]
        return more + self.point() + self.place()

    def add_options(self):
        return self.some(["NX"], ["xx"], ["CH"], ["CH"], ["GT"])

    def unit(self):
        return self.pick(list(KM_IN) * 8 + ["yards"])

    def lengths(self, count):
        unit = self.unit()
        km = [self.random.choice([0, 2, 30, 150, 700, 700]) for _ in range(count)]
        lengths = [each * KM_IN.get(unit[0], 1) for each in km]
        return [self.random.choice([length] * 30 + [-1, "x"]) for length in lengths] + unit

    def circle(self):
        return self.lengths(1)

    def origin(self):
        return self.random.choice([["FROMMEMBER", *self.place()], ["fromlonlat", *self.point()]])

    def shape(self):
        return self.random.choice([["BYRADIUS", *self.lengths(1)], ["bybox", *self.lengths(2)]])

    def count(self):
        """ANY only with room for all, and in other letters, since it takes away the order."""
        counts = [["COUNT", number] for number in (1, 3, 3, 20, 20, 0, "x")]
        return self.random.choice(counts + [["count", 999, "ANY"]])

    def options(self):
        extras = self.some(["WITHDIST"], ["withcoord"], ["WITHHASH"])
        return extras + self.pick([[], ["ASC"], ["desc"]])[0] + self.pick([[], self.count()])[0]

    def jumble(self):
        parts = [self.origin(), self.origin(), self.shape(), self.shape(), ["ANY"], ["STOREDIST"]]
        return [word for part in self.random.sample(parts, 3) for word in part]

    def store(self):
        return self.pick(["STORE", "storedist"]) + self.key()

    def store_options(self):
        extra = self.pick([[]] * 6 + [["STOREDIST"], ["desc"], ["WITHDIST"]])[0]
        return self.pick([[], self.count()])[0] + extra
