"""`pixloop solve` and `pixloop paper`."""

from pixloop.cli.terminal import group

app = group("")
