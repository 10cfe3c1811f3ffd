"""`pixloop board`."""

from pixloop.cli.terminal import group

app = group("")
