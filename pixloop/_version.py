__version__ = "1.0.0"


def release() -> str:
    """The version that is installed where this is called, which may be a cluster's worker."""
    return __version__
