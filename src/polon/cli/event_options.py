"""The options that choose and read ntuples, shared by the commands that select events."""

import click

from polon.cli.options import together

cache_dir_option = click.option(
    "--cache-dir",
    metavar="DIR",
    help="Where downloads and counts are kept.  [default: $POLON_CACHE_DIR, or the user's cache]",
)
xrootd_option = click.option(
    "--xrootd", is_flag=True, help="Read the data set by root:// instead of https."
)
# They arrive as keywords that select takes.
event_options = together(
    click.option(
        "--dataset", metavar="NAME", help="A data set (`polon fetch` lists them) or a manifest."
    ),
    click.option(
        "--selection",
        metavar="NAME",
        help="atlas-2025 or atlas-2020.  [default: that of the files' release]",
    ),
    click.option(
        "--stored-order",
        is_flag=True,
        help="Take the first two photons as stored, instead of the two of highest pT.",
    ),
    click.option("--workers", type=int, metavar="N", help="Local cores to use.  [default: all]"),
    click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address."),
    click.option(
        "--skip-failed", is_flag=True, help="Leave out files that cannot be read, and record them."
    ),
    click.option(
        "--resume/--no-resume",
        default=True,
        help="Keep finished files' counts and unfinished downloads in the cache, and use them. "
        "  [default: resume]",
    ),
    cache_dir_option,
    click.option(
        "--max-disk",
        "max_disk_gb",
        type=float,
        metavar="GB",
        help="The most that downloads may take at a time. Larger files are read in parts, in "
        "many requests.  [default: any two files]",
    ),
    xrootd_option,
)
