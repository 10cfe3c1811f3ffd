"""`pixloop replay` and `pixloop calibrate`."""

from pixloop.cli.terminal import group

app = group("")
