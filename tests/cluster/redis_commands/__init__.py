"""Random Redis commands, good and bad, whose replies depend on neither the clock nor chance.

Each module here that has a subclass of `Family` is found by itself.
"""

import importlib
import pkgutil

from .family import Family

for module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{module.name}")

FAMILIES = {family.__name__.lower(): family for family in Family.__subclasses__()}
FAMILY_OF_COMMAND = {name: family for family in FAMILIES.values() for name in family.names()}


def normalised(command, reply):
    """The reply without what may differ between two correct servers."""
    family = FAMILY_OF_COMMAND.get(command[0])
    is_error = isinstance(reply, bytes) and reply.startswith(b"-")
    return reply if family is None or is_error else family.normalised(command, reply)


class Commands:
    """Most come from one family. The rest delete, move and expire keys, or change their type."""

    def __init__(self, random, focus):
        self.random = random
        self.families = {name: family(random) for name, family in FAMILIES.items()}
        self.focus = self.families[focus]

    def command(self):
        luck = self.random.random()
        other = self.random.choice(list(self.families.values()))
        if luck < self.focus.SHARE:
            return self.focus.command()
        if self.random.random() < 0.4 and other.CREATE:
            return other.expand(other.CREATE)
        return self.random.choice([other, self.families["keys"]]).command()

    def burst(self):
        """One command, a pipeline, or a whole transaction."""
        commands = []
        for _ in range(self.random.choice([1, 1, 2, 4, 12])):
            command = self.command()
            preamble = FAMILY_OF_COMMAND.get(command[0], Family).PREAMBLE
            commands += [preamble, command] if preamble else [command]
        return [["MULTI"], *commands, ["EXEC"]] if self.random.random() < 0.3 else commands
