"""The release. It stands in the lowest layer, since every layer stamps what it stores."""

__version__ = "1.0.0"
