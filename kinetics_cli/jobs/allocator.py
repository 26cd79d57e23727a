"""For the processes that are ours alone: the command and its workers. A program that imports us is left as it is."""

LARGE_BLOCK = 31 << 20  # glibc heeds none above 32 MiB


def keep_freed_memory() -> None:
    """Once glibc has seen a large block freed, it keeps smaller ones for reuse (M_MMAP_THRESHOLD in mallopt(3)).

    Otherwise a model's temporaries go back to the system after every trial, and page faults slow a search.
    """
    bytes(LARGE_BLOCK)
