"""The largest inputs that are read. Past them, polon refuses before it allocates anything."""

from polon._errors import InputError

MAX_BINS = 2_000_000
MAX_CATEGORIES = 1_000
MAX_TEXT_BYTES = 100_000_000
MAX_YAML_BYTES = 20_000_000  # YAML takes far more memory per byte than a table
MAX_UNPACKED_BYTES = 200_000_000  # of an archive or a compressed file, which is held in memory
MAX_LINES = 5_000_000
MAX_LINE_LENGTH = 100_000
MAX_COLUMNS = 10_000
MAX_CELLS = 20_000_000


def check_unpacked_size(size: int) -> None:
    """Raise if compressed data would take more memory than the limit."""
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"Unpacked, the data is past the limit of {MAX_UNPACKED_BYTES // 10**6} MB. Unpack it "
            "yourself, or save events as a .npy array or a ROOT tree, which have no limit."
        )


def check_bin_count(bins: int) -> None:
    """Raise if an axis has more bins than the limit."""
    if bins > MAX_BINS:
        raise InputError(f"{bins:,} bins are more than the limit of {MAX_BINS:,}; use wider bins.")


def check_category_count(categories: int) -> None:
    """Raise if there are no categories, or more than one fit takes."""
    if not 0 < categories <= MAX_CATEGORIES:
        remedy = " To scan each on its own, use polon.survey." if categories else ""
        raise InputError(
            f"There are {categories:,} categories; give 1 to {MAX_CATEGORIES:,}.{remedy}"
        )
