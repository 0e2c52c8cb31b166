"""A command that refuses what click would silently drop, or take for something else."""

import os
import re
from collections import Counter
from itertools import pairwise

import click

# For the others, an empty value is most likely a shell variable that was never set.
_MAY_BE_EMPTY = {"label", "unit", "experiment", "column", "weight", "cache_dir"}
_SWITCH_VALUE = re.compile(r"true|false|yes|no|on|off|-?\.?\d[\d.]*%?", re.IGNORECASE)


class StrictCommand(click.Command):
    """The class of every subcommand of ``polon``."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if not ctx.resilient_parsing:
            values, _, occurrences = self.make_parser(ctx).parse_args(list(args))
            typed = Counter(each for each in occurrences if isinstance(each, click.Option))
            names = {n for each in self.get_params(ctx) for n in (*each.opts, *each.secondary_opts)}
            for option, times in typed.items():
                if option.is_flag:
                    fault = _fault_of_flag(option, args)
                else:
                    fault = _fault_of_value(option, times, values[option.name or ""], args, names)
                if fault:
                    raise click.UsageError(fault, ctx)
        return super().parse_args(ctx, args)


def _fault_of_flag(option: click.Option, args: list[str]) -> str | None:
    if set(option.opts) & set(args) and set(option.secondary_opts) & set(args):
        return f"Give either {option.opts[0]} or {option.secondary_opts[0]}."
    for word, value in pairwise(args):
        is_value = _SWITCH_VALUE.fullmatch(value) and not os.path.exists(value)  # noqa: PTH110
        if is_value and word in (*option.opts, *option.secondary_opts):
            hint = " For another level, add --confidence-level." if "limit" in word else ""
            return f"{word} takes no value, and there is no file named {value!r}.{hint}"
    return None


def _fault_of_value(
    option: click.Option, times: int, value: object, args: list[str], names: set[str]
) -> str | None:
    name = max(option.opts, key=len)
    if times > 1 and not option.multiple:
        return f"{name} is given {times} times, and only the last would count. Give it once."
    for word, following in pairwise(args):
        if word in option.opts and following[:1] == "-" and following.partition("=")[0] in names:
            return f"{word} needs a value, but is followed by the option {following}."
    if option.name not in _MAY_BE_EMPTY and "" in (value if isinstance(value, list) else [value]):
        kind = "a folder" if option.metavar == "DIR" else "a value"
        return f"{name} is empty. Give it {kind}, or leave it out."
    return None
